import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

/** A folder that is deleted when the benchmark ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'mortise-bench-'))
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }))
  return folder
}

/** Writes a hand-written plugin into `<plugins>/<id>`. `manifest` adds to, or replaces, the required keys. */
export function writePlugin(plugins, id, code, manifest = {}) {
  const whole = { id, version: '1.0.0', main: 'index.cjs', engines: { mortise: '^1.0.0' }, ...manifest }
  mkdirSync(join(plugins, id), { recursive: true })
  writeFileSync(join(plugins, id, 'index.cjs'), code)
  writeFileSync(join(plugins, id, 'plugin.json'), JSON.stringify(whole, null, 2))
}
