import { readFileSync, writeFileSync } from 'node:fs'
import { basename, join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build, transform } from 'esbuild'
import { SHARED_MODULES } from '../dist/host/shell/shared-modules.js'

const MAIN = 'host/shell/browser/main.tsx'
const ICON = `<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 16 16'><path fill='#2456c9' d='M1 2h14v12H1v-4h7V6H1z'/></svg>`

const sourceOf = (name) =>
  name === 'mortise/plugin-sdk/ui'
    ? 'plugin-sdk/ui/index.ts'
    : relative('.', fileURLToPath(import.meta.resolve(name))).replaceAll('\\', '/')

/** Bundles the browser application, and writes the page whose import map shares its modules with plugins. */
export async function buildShell(outdir) {
  const shared = SHARED_MODULES.map((name) => ({
    name,
    in: sourceOf(name),
    out: name.replace(/\W+/g, '-').replace(/^-/, ''),
  }))
  const kit = await transform(readFileSync('host/shell/browser/kit.css', 'utf8'), { loader: 'css', minify: true })
  const { metafile } = await build({
    entryPoints: [{ in: MAIN, out: 'shell' }, ...shared.map(({ name: _name, ...entry }) => entry)],
    outdir,
    entryNames: '[name]-[hash]',
    bundle: true,
    splitting: true,
    format: 'esm',
    target: 'es2022',
    minify: true,
    define: { KIT_CSS: JSON.stringify(kit.code) },
    metafile: true,
  })
  const outputOf = (source) => Object.entries(metafile.outputs).find(([, { entryPoint }]) => entryPoint === source)
  const urlOf = (file) => `/shell/${basename(file)}`
  const imports = Object.fromEntries(shared.map((entry) => [entry.name, urlOf(outputOf(entry.in)[0])]))
  const [script, { cssBundle }] = outputOf(MAIN)
  const preloads = metafile.outputs[script].imports
    .filter(({ kind }) => kind === 'import-statement')
    .map(({ path }) => `<link rel="modulepreload" href="${urlOf(path)}">`)
  writeFileSync(
    join(outdir, 'index.html'),
    `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Mortise</title>
<link rel="icon" href="data:image/svg+xml,${encodeURIComponent(ICON)}">
<link rel="stylesheet" href="${urlOf(cssBundle)}">
<script type="importmap">${JSON.stringify({ imports })}</script>
<script type="module" src="${urlOf(script)}"></script>
${preloads.join('\n')}
<body><noscript>Mortise needs JavaScript.</noscript></body>
</html>
`,
  )
}
