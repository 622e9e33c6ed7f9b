// Copies a plugin into a watched folder, and times how long after the copy's end its route answers.
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createHost } from '../dist/host/index.js'

const COPIES = 21
const TARGET_MS = 1000
const root = mkdtempSync(join(tmpdir(), 'mortise-bench-'))
const source = join(root, 'source')
mkdirSync(source)
writeFileSync(
  join(source, 'index.cjs'),
  `exports.activate = (ctx) => ctx.http((app) => app.get('/', { config: { access: 'public' } }, async () => 'live'))`,
)
const host = await createHost({ plugins: join(root, 'plugins'), port: 0 })

const times = []
for (let n = 0; n < COPIES; n++) {
  const manifest = { id: `p${n}`, version: '1.0.0', main: 'index.cjs', engines: { mortise: '*' } }
  writeFileSync(join(source, 'plugin.json'), JSON.stringify(manifest))
  cpSync(source, join(root, 'plugins', manifest.id), { recursive: true })
  const copied = performance.now()
  while ((await (await fetch(`${host.url}/plugins/${manifest.id}`)).text()) !== 'live') {
    if (performance.now() - copied > 10 * TARGET_MS) throw new Error(`${manifest.id} never started`)
    await sleep(5)
  }
  times.push(Math.round(performance.now() - copied))
}
times.sort((a, b) => a - b)
console.log(
  `copy to live: median ${times[(COPIES - 1) / 2]} ms, slowest ${times.at(-1)} ms (target: under ${TARGET_MS})`,
)
await host.stop()
rmSync(root, { recursive: true })
process.exitCode = times.at(-1) < TARGET_MS ? 0 : 1
