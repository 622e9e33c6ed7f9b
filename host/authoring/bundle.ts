import { existsSync } from 'node:fs'
import { readFile, writeFile } from 'node:fs/promises'
import { join, relative, resolve } from 'node:path'
import {
  type BuildFailure,
  type BuildOptions,
  type BuildResult,
  build,
  type Message,
  type Metafile,
  type Plugin,
} from 'esbuild'
import type { Manifest } from '../manifest/schema.ts'
import { PACKAGE_ROOT } from '../package-info.ts'
import type { Problem } from '../problems/problem.ts'
import { SHARED_MODULES } from '../shell/shared-modules.ts'
import { checkPairing } from './pairing.ts'

export const MAIN_BUNDLE = 'index.cjs'
export const UI_BUNDLE = 'ui/index.js'

const ASSET_TYPES = ['png', 'jpg', 'jpeg', 'gif', 'webp', 'avif', 'svg', 'woff', 'woff2']

/** The SDK, and the zod and Kysely that Mortise has, are found even where the sources have no `node_modules`. */
const fromMortise: Plugin = {
  name: 'mortise',
  setup(bundler) {
    bundler.onResolve({ filter: /^mortise\/plugin-sdk$/ }, () => ({
      path: join(PACKAGE_ROOT, 'dist/plugin-sdk/index.js'),
      sideEffects: false,
    }))
    bundler.onResolve({ filter: /^mortise\/client$/ }, () => ({
      path: join(PACKAGE_ROOT, 'dist/plugin-sdk/client.js'),
    }))
    bundler.onResolve({ filter: /^(zod|kysely)(\/|$)/ }, async ({ path, kind, resolveDir, pluginData }) => {
      if (pluginData) return undefined
      const own = await bundler.resolve(path, { kind, resolveDir, pluginData: true })
      return own.errors.length === 0 ? own : bundler.resolve(path, { kind, resolveDir: PACKAGE_ROOT, pluginData: true })
    })
  },
}

/** An image that a view imports becomes a file beside the module, and the import gives its address. */
const assetAddresses: Plugin = {
  name: 'assets',
  setup(bundler) {
    bundler.onResolve(
      { filter: new RegExp(`^\\..*\\.(${ASSET_TYPES.join('|')})$`) },
      ({ path, kind, resolveDir, namespace }) => {
        const file = resolve(resolveDir, path)
        if (kind !== 'import-statement' || !existsSync(file)) return undefined
        if (namespace === 'address') return { path: file, suffix: '?file' }
        return {
          path: relative(bundler.initialOptions.absWorkingDir ?? '', file),
          namespace: 'address',
          pluginData: { path, resolveDir },
        }
      },
    )
    bundler.onLoad({ filter: /./, namespace: 'address' }, ({ pluginData: { path, resolveDir } }) => ({
      contents: `import file from ${JSON.stringify(path)}; export default new URL(file, import.meta.url).href`,
      resolveDir,
    }))
    bundler.onLoad({ filter: /./ }, async ({ path, suffix }) =>
      suffix === '?file' ? { contents: await readFile(path), loader: 'file' } : undefined,
    )
  },
}

export interface BundleOptions {
  /** Whether to put source maps in the browser's bundle too. */
  readonly browserMaps?: boolean
  /** Told which files went into the bundles. */
  onInputs?(files: readonly string[]): void
}

/** Bundles a plugin's sources into `out`, and gives every error and warning. */
export async function bundle(
  source: string,
  manifest: Manifest,
  out: string,
  { browserMaps = false, onInputs }: BundleOptions = {},
): Promise<Problem[]> {
  const common: BuildOptions = {
    absWorkingDir: source,
    bundle: true,
    logLevel: 'silent',
    metafile: true,
    plugins: [fromMortise],
  }
  const jobs: BuildOptions[] = [
    {
      ...common,
      entryPoints: [join(source, manifest.main)],
      outfile: join(out, MAIN_BUNDLE),
      platform: 'node',
      target: 'node20',
      format: 'cjs',
      external: [...(manifest.external ?? [])],
      // A CommonJS bundle has no import.meta of its own.
      define: {
        'import.meta.url': '__mortiseUrl',
        'import.meta.dirname': '__dirname',
        'import.meta.filename': '__filename',
      },
      banner: { js: '"use strict"; var __mortiseUrl = require("node:url").pathToFileURL(__filename).href;' },
      // A view-model finds its view by its name.
      keepNames: true,
      sourcemap: true,
      sourcesContent: false,
    },
  ]
  if (manifest.ui) {
    jobs.push({
      ...common,
      entryPoints: [join(source, manifest.ui)],
      outfile: join(out, UI_BUNDLE),
      platform: 'browser',
      target: 'es2022',
      format: 'esm',
      jsx: 'automatic',
      jsxImportSource: 'preact',
      minify: !browserMaps,
      sourcemap: browserMaps && 'inline',
      external: [...SHARED_MODULES],
      plugins: [fromMortise, assetAddresses],
      define: { 'process.env.NODE_ENV': '"production"' },
      loader: Object.fromEntries(ASSET_TYPES.map((type) => [`.${type}`, 'dataurl'])),
    })
  }
  const results = await Promise.all(jobs.map((job) => build(job).catch(asResult)))
  const problems = results.flatMap(({ errors, warnings }) => [
    ...errors.map((message) => problemOf(message, 'error', source)),
    ...warnings.map((message) => problemOf(message, 'warning', source)),
  ])
  if (results.some(({ errors }) => errors.length > 0)) return problems
  await relocateSourceMap(join(out, `${MAIN_BUNDLE}.map`), source, out)
  const [main, ui] = results.map((result) => (result as BuildResult).metafile)
  onInputs?.(Object.keys({ ...main?.inputs, ...ui?.inputs }).map((file) => resolve(source, file)))
  return [...problems, ...(await checkPairing(source, main as Metafile, ui))]
}

/** Bundles a plugin's API as an ES module, and gives what it still imports. */
export async function bundleApi(
  source: string,
  entry: string,
  outfile: string,
  external: string[],
): Promise<{ problems: Problem[]; imports: string[] }> {
  const result = await build({
    absWorkingDir: source,
    entryPoints: [entry],
    outfile,
    external,
    bundle: true,
    logLevel: 'silent',
    platform: 'node',
    target: 'node20',
    format: 'esm',
    metafile: true,
    // An alias in tsconfig.json would otherwise win, and bring the SDK in.
    plugins: [
      { name: 'sdk', setup: ({ onResolve }) => onResolve({ filter: /^mortise\// }, () => ({ external: true })) },
    ],
  }).catch(asResult)
  const outputs = 'metafile' in result ? Object.values(result.metafile.outputs) : []
  return {
    problems: result.errors.map((message) => problemOf(message, 'error', source)),
    imports: outputs.flatMap(({ imports }) => imports.map(({ path }) => path)),
  }
}

function asResult(thrown: Partial<BuildFailure>): Pick<BuildFailure, 'errors' | 'warnings'> {
  if (!thrown.errors) throw thrown
  return { errors: thrown.errors, warnings: thrown.warnings ?? [] }
}

/** Names sources from the plugin's own folder, so that the same sources give the same build wherever it is put. */
async function relocateSourceMap(file: string, source: string, out: string): Promise<void> {
  const map = JSON.parse(await readFile(file, 'utf8'))
  map.sources = map.sources.map((path: string) => {
    const absolute = resolve(out, decodeURI(path))
    const own = relative(source, absolute).replaceAll('\\', '/')
    const sdk = relative(join(PACKAGE_ROOT, 'dist'), absolute).replaceAll('\\', '/')
    return sdk.startsWith('plugin-sdk/')
      ? `node_modules/mortise/${sdk}`
      : own.replace(/^(\.\.\/).*node_modules\//, 'node_modules/')
  })
  await writeFile(file, JSON.stringify(map))
}

function problemOf({ text, location }: Message, severity: Problem['severity'], source: string): Problem {
  const missing = /^Could not resolve "([^."][^"]*)"/.exec(text)?.[1]
  const hint = /"\.node" files/.test(text)
    ? 'A native addon cannot be bundled. Name its package under "external" in plugin.json.'
    : missing?.startsWith('node:')
      ? 'A view runs in the browser. Keep such code in its view-model, and import the view-model with "import type".'
      : missing
        ? "Install the package in the plugin's folder with npm."
        : 'Correct the source, and build again.'
  const at = location && {
    file: relative('.', resolve(source, location.file)),
    line: location.line,
    column: location.column + 1,
  }
  return { code: severity === 'error' ? 'BUILD_FAILED' : 'BUILD_WARNING', severity, message: text, hint, ...at }
}
