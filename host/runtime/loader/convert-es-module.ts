import { existsSync } from 'node:fs'
import { readFile, rename, writeFile } from 'node:fs/promises'
import { isBuiltin } from 'node:module'
import { dirname, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { BuildFailure, Plugin } from 'esbuild'
import { SDK_SPECIFIER } from './commonjs.ts'

/**
 * Node never frees an ES module, and cannot hand one its own timers. So a plugin made only of its own
 * ES modules is turned into one CommonJS file, kept beside its entry. Gives nothing where that could change
 * what the code does: with top-level await, `import()`, packages, or CommonJS in the mix.
 */
export async function convertEsModule(entry: string): Promise<string | undefined> {
  const converted = `${entry}.mortise.cjs`
  if (existsSync(converted)) return converted
  const esbuild = await import('esbuild')
  const ownPaths: Plugin = {
    name: 'own-paths',
    setup(build) {
      build.onLoad({ filter: /\.m?js$/ }, async ({ path }) => {
        const source = await readFile(path, 'utf8')
        if (/\bimport\s*\(|\bimport\.meta(?!\.(url|dirname|filename)\b)/.test(source))
          throw new Error('not convertible')
        const meta = { url: pathToFileURL(path).href, dirname: dirname(path), filename: path }
        const define = Object.fromEntries(Object.entries(meta).map(([k, v]) => [`import.meta.${k}`, JSON.stringify(v)]))
        return esbuild.transform(source, { define, sourcefile: path, sourcemap: 'inline' }).then(
          ({ code }) => ({ contents: code }),
          ({ errors }: BuildFailure) => ({ errors }),
        )
      })
    },
  }
  try {
    const { metafile, outputFiles } = await esbuild.build({
      entryPoints: [entry],
      outfile: converted,
      bundle: true,
      packages: 'external',
      platform: 'node',
      format: 'cjs',
      banner: { js: '"use strict";' },
      keepNames: true,
      sourcemap: true,
      sourcesContent: false,
      tsconfigRaw: {},
      metafile: true,
      write: false,
      logLevel: 'silent',
      plugins: [ownPaths],
    })
    const faithful = Object.values(metafile.inputs).every(
      ({ format, imports }) =>
        format !== 'cjs' &&
        imports.every(
          ({ external, path }) => !external || isBuiltin(path) || [SDK_SPECIFIER, '<runtime>'].includes(path),
        ),
    )
    if (!faithful) return undefined
    for (const { path, contents } of outputFiles.toSorted((a, b) => b.path.length - a.path.length)) {
      await writeFile(`${path}.draft`, contents, { flush: true })
      await rename(`${path}.draft`, path)
    }
    return converted
  } catch (thrown) {
    // Node reports a syntax error in an ES module without saying where it is.
    const syntax = (thrown as Partial<BuildFailure>).errors?.find(({ text }) =>
      /^(Expected|Unexpected|Unterminated|Syntax)/.test(text),
    )
    if (!syntax?.location) return undefined
    const { file, line, column } = syntax.location
    throw Object.assign(new SyntaxError(syntax.text), {
      stack: `SyntaxError: ${syntax.text}\n    at ${resolve(file)}:${line}:${column + 1}`,
    })
  }
}
