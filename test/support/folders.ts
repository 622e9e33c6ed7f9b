import { createHash } from 'node:crypto'
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { onTestFinished } from 'vitest'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

export function tempDir() {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), 'mortise-test-')))
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }))
  return dir
}

export function writeFiles(dir, files) {
  for (const [path, contents] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, path)), { recursive: true })
    writeFileSync(join(dir, path), contents)
  }
  return dir
}

export function manifestOf(id, keys = {}) {
  return JSON.stringify({ id, version: '1.0.0', main: 'index.cjs', engines: { mortise: '^1.0.0' }, ...keys }, null, 2)
}

/**
 * The files of a hand-written plugin. `activate` is the body of that function, in which `probe` is the test's
 * probe, `note` adds to its trace, and `route` adds a public route. Every plugin answers GET /version.
 */
export function pluginFiles(
  id,
  { activate = '', sync = false, top = '', members = '', code, extra = {}, listed = false, ...keys } = {},
) {
  const files = {
    [keys.main ?? 'index.cjs']:
      code ??
      `${top}
module.exports = { ${members && `${members},`} ${sync ? '' : 'async '}activate(ctx) {
  const probe = ctx.services.find('host.probe')
  const note = (text) => probe?.trace.push(text)
  const route = (path, handler) => ctx.http((app) => { app.get(path, { config: { access: 'public' } }, handler) })
  route('/version', async () => ctx.version)
  ${activate}
} }`,
    ...extra,
  }
  const hashes = Object.entries(files).map(([path, text]) => [path, createHash('sha256').update(text).digest('hex')])
  return { ...files, 'plugin.json': manifestOf(id, { ...keys, ...(listed && { files: Object.fromEntries(hashes) }) }) }
}

/** A plugins folder and a data folder. */
export function folders() {
  const root = tempDir()
  const [plugins, data] = [join(root, 'plugins'), join(root, 'data')]
  mkdirSync(plugins)
  return {
    root,
    plugins,
    data,
    put: (id, { folder = id, ...options } = {}) => writeFiles(join(plugins, folder), pluginFiles(id, options)),
    remove: (folder) => rmSync(join(plugins, folder), { recursive: true }),
  }
}

/** A hand-written plugin with a browser module. Its code has the SDK's and the kit's usual names at hand. */
export function withUi(ui, { extra, ...plugin }) {
  const imports = `import { h } from 'preact'; import { Button, Field, Form, Nested, Render } from 'mortise/plugin-sdk/ui'`
  const top = `const { command, input, signal } = require('mortise/plugin-sdk')`
  return { ui: 'ui.js', top, extra: { 'ui.js': `${imports}\n${ui}`, ...extra }, ...plugin }
}
