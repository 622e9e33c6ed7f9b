import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { build } from 'esbuild'

/** These find files of their own at run time, or are loaded on demand and gain nothing from being bundled. */
const EXTERNAL = [
  ...['@node-rs/argon2', 'esbuild', 'typescript'],
  ...['pg', '@nats-io/*', 'prom-client', '@inquirer/*'],
]

/** Bundled CommonJS needs a `require` for Node's own modules. */
const REQUIRE = `import { createRequire as __createRequire } from 'node:module'; const require = __createRequire(import.meta.url);`

/** Imported as the object `z`, all of zod is kept, with every language's messages. As a namespace, only what is used. */
const zodAsNamespace = {
  name: 'zod-as-namespace',
  setup(bundler) {
    bundler.onLoad({ filter: /\.js$/ }, ({ path }) => {
      if (!path.startsWith(join(process.cwd(), 'dist'))) return undefined
      return { contents: readFileSync(path, 'utf8').replace("import { z } from 'zod'", "import * as z from 'zod'") }
    })
  },
}

/**
 * Bundles the `mortise` command from tsc's output, since Node takes far longer to find and link a thousand modules
 * than to run them. What the host imports on demand stays in files of its own.
 */
export async function buildCommand(outdir) {
  const { metafile } = await build({
    entryPoints: { mortise: 'dist/host/cli/main.js' },
    outdir,
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    alias: {
      // Its "main" is UMD, whose requires cannot be followed.
      'jsonc-parser': 'jsonc-parser/lib/esm/main.js',
      // The same container without `loadModules`, which the host never calls and which brings a glob library.
      awilix: 'awilix/browser',
    },
    // Node keeps the source in memory. Names stay, for stack traces.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 160,
    legalComments: 'external',
    external: EXTERNAL,
    banner: { js: REQUIRE },
    plugins: [zodAsNamespace],
    metafile: true,
  })
  chmodSync(join(outdir, 'mortise.js'), 0o755)
  writeFileSync(join(outdir, 'THIRD-PARTY-NOTICES.txt'), noticesFor(Object.keys(metafile.inputs)))
}

function noticesFor(inputs) {
  const folders = new Set(inputs.flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []))
  const notices = [...folders].sort().map((folder) => {
    const { name, version, license, author } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
    const texts = readdirSync(folder)
      .filter((file) => /^(licen[cs]e|copying|notice)/i.test(file))
      .map((file) => readFileSync(join(folder, file), 'utf8').trim())
    const by = author ? `, by ${author.name ?? author}` : ''
    return [`${name} ${version} (${license})${by}`, ...texts].join('\n\n')
  })
  return `${['The files in this folder contain code from these packages.', ...notices].join(`\n\n${'-'.repeat(80)}\n\n`)}\n`
}
