// How the cost of an upgrade, a check and a restart grows with the number of plugins.
import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { DEFAULT_TIMING } from '../dist/host/runtime/timing.js'
import { scratchFolder } from './support/folders.mjs'
import { field, interleave, timed } from './support/measure.mjs'
import { MORTISE, startMortise, usageOf } from './support/servers.mjs'
import { idsOf, requireGreeting, routeOf, writeSmallPlugin } from './support/small-plugins.mjs'
import { printHeader, printRow } from './support/table.mjs'

const PEAK_MEMORY = fileURLToPath(new URL('support/peak-memory.cjs', import.meta.url))
/** For the host to finish what a start or an upgrade has left it to do. */
const REST_MS = 300
const root = scratchFolder()

async function install(count) {
  const site = { ids: idsOf(count), plugins: join(root, `plugins-${count}`), data: join(root, `data-${count}`) }
  for (const id of site.ids) writeSmallPlugin(site.plugins, id)
  await restart(site)
  return site
}

async function restart(site) {
  const server = await startMortise(site)
  await server.until('/readyz')
  const ms = server.age()
  const { peakMb } = usageOf(server.pid)
  requireGreeting(await server.ask(routeOf(site.ids.at(-1))), site.ids.at(-1))
  await server.stop()
  return { ms, peakMb }
}

async function check({ plugins, ids }) {
  const started = performance.now()
  const command = ['--require', PEAK_MEMORY, MORTISE, 'check', plugins, '--format', 'json']
  const { stdout, stderr } = await promisify(execFile)(process.execPath, command, { maxBuffer: 2 ** 28 })
  const ms = performance.now() - started
  if (JSON.parse(stdout).plugins.filter(({ state }) => state === 'ok').length !== ids.length) throw new Error(stdout)
  return { ms, peakMb: Number(stderr) }
}

/** A running host, and a way to copy a new build over one of its plugins while a client keeps asking that plugin. */
async function upgradable(site) {
  const server = await startMortise(site)
  await server.until('/readyz')
  const id = site.ids[site.ids.length / 2]
  let patch = 0
  const upgrade = async () => {
    await sleep(REST_MS)
    const version = `1.0.${++patch}`
    let pauseMs = 0
    let answer
    const ask = async () => {
      answer = await server.ask(routeOf(id))
      if (answer.status !== 200) throw new Error(`a request failed during an upgrade: ${answer.body}`)
    }
    writeSmallPlugin(site.plugins, id, version)
    const copied = performance.now()
    let ms
    // It goes on after the switch, since clearing up can pause a request too.
    while (ms === undefined || performance.now() - copied < ms + REST_MS) {
      pauseMs = Math.max(pauseMs, await timed(ask))
      if (JSON.parse(answer.body).hello === `${id} ${version}`) ms ??= performance.now() - copied
      await sleep(1)
    }
    return { ms, workMs: ms - DEFAULT_TIMING.settleMs, pauseMs }
  }
  return { upgrade, stop: server.stop }
}

const rowsOf =
  ({ large, small }, peerName) =>
  (work, name, unit, atMost) =>
    printRow({ work, unit, atMost, peerName, ours: field(large, name), peer: field(small, name) })

const [ten, thousand, tenThousand] = [await install(10), await install(1000), await install(10_000)]
printHeader()

for (const [name, run] of Object.entries({ check, restart })) {
  const contenders = { large: () => run(tenThousand), small: () => run(thousand) }
  const row = rowsOf(await interleave(contenders, { rounds: 3, warmUp: 0 }), '1,000 plugins')
  row(`${name} with 10,000 plugins`, 'ms', 'ms', 12)
  row(`peak memory of ${name} with 10,000 plugins`, 'peakMb', 'MB', 12)
}

const [large, small] = [await upgradable(thousand), await upgradable(ten)]
const upgrades = await interleave({ large: large.upgrade, small: small.upgrade }, { rounds: 7, warmUp: 1 })
await Promise.all([large.stop(), small.stop()])
const row = rowsOf(upgrades, 'among 10')
row('upgrading one plugin among 1,000, from copy to live', 'ms', 'ms', 2)
row(`the same, less the ${DEFAULT_TIMING.settleMs} ms that a folder must be still`, 'workMs', 'ms')
row('the slowest request during an upgrade', 'pauseMs', 'ms')
