// Upgrades a plugin that holds 2 MB 1,000 times, and reports how much the heap and the build store grew.
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createHost } from '../dist/host/index.js'

const RELOADS = 1000
const TARGET_MB = 10
const root = mkdtempSync(join(tmpdir(), 'mortise-bench-'))
const folder = join(root, 'plugins/heavy')
mkdirSync(folder, { recursive: true })
const host = await createHost({ plugins: join(root, 'plugins'), data: join(root, 'data'), port: 0 })

async function install(n) {
  const manifest = { id: 'heavy', version: `1.0.${n}`, main: 'index.cjs', engines: { mortise: '*' } }
  writeFileSync(join(folder, 'plugin.json'), JSON.stringify(manifest))
  writeFileSync(
    join(folder, 'index.cjs'),
    `const held = new Array(262144).fill(${n}.5)
    exports.activate = (ctx) => {
      ctx.services.provide('heavy.held', () => held)
      ctx.events.on('heavy.asked', () => held.length)
      setInterval(() => held.length, 1000)
      ctx.http((app) => app.get('/', { config: { access: 'public' } }, async () => {
        ctx.events.publish('heavy.asked')
        return ctx.services.get('heavy.held')[0]
      }))
    }`,
  )
  await host.rescan()
  const answer = await (await fetch(`${host.url}/plugins/heavy`)).text()
  if (answer !== `${n}.5`) throw new Error(`build ${n} answered ${answer}`)
}

async function heapMb() {
  for (let n = 0; n < 3; n++) {
    await new Promise(setImmediate)
    globalThis.gc()
  }
  return process.memoryUsage().heapUsed / 2 ** 20
}

await install(0)
const before = await heapMb()
for (let n = 1; n <= RELOADS; n++) await install(n)
const growth = (await heapMb()) - before
const builds = readdirSync(join(root, 'data/builds/heavy')).length
console.log(
  `${RELOADS} reloads: heap grew ${growth.toFixed(1)} MB (target: under ${TARGET_MB}); ${builds} builds in the store`,
)
await host.stop()
rmSync(root, { recursive: true })
process.exitCode = growth < TARGET_MB ? 0 : 1
