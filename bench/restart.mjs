// Restarts `mortise serve` and Fastify with @fastify/autoload, each with the same 1,000 small plugins.
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { scratchFolder } from './support/folders.mjs'
import { field, interleave } from './support/measure.mjs'
import { startMortise, startServer, usageOf } from './support/servers.mjs'
import { idsOf, requireGreeting, routeOf, writeFastifyPlugin, writeSmallPlugin } from './support/small-plugins.mjs'
import { printHeader, printRow } from './support/table.mjs'

const ids = idsOf(1000)
/** Periodic rescans may be up to a minute apart, and a window that held none would flatter the host. */
const IDLE_MS = 65_000
const SETTLE_MS = 2000
const root = scratchFolder()
const [plugins, data, fastifyPlugins] = ['plugins', 'data', 'fastify'].map((name) => join(root, name))
for (const id of ids) {
  writeSmallPlugin(plugins, id)
  writeFastifyPlugin(fastifyPlugins, id)
}
const autoloadServer = fileURLToPath(new URL('support/autoload-server.mjs', import.meta.url))
const startOurs = () => startMortise({ plugins, data })
const startPeer = () => startServer((port) => [autoloadServer, fastifyPlugins, String(port)])

async function install() {
  const server = await startOurs()
  await server.until('/readyz')
  await server.stop()
}

async function restart(start) {
  const server = await start()
  // The last one in start order, so that the order flatters neither side.
  requireGreeting(await server.until(routeOf(ids.at(-1))), ids.at(-1))
  const firstMs = server.age()
  const firstMb = usageOf(server.pid).peakMb
  await server.until('/readyz')
  const readyMs = server.age()
  const readyMb = usageOf(server.pid).peakMb
  for (const id of ids) requireGreeting(await server.ask(routeOf(id)), id)
  const allMs = server.age()
  const { peakMb: allMb, cpuMs } = usageOf(server.pid)
  await server.stop()
  return { firstMs, firstMb, readyMs, readyMb, allMs, allMb, cpuMs }
}

async function idle(start) {
  const server = await start()
  await server.until('/readyz')
  await sleep(SETTLE_MS)
  const before = usageOf(server.pid)
  await sleep(IDLE_MS)
  const after = usageOf(server.pid)
  await server.stop()
  return { cpu: ((after.cpuMs - before.cpuMs) / IDLE_MS) * 100, memoryMb: after.memoryMb }
}

const rowsOf =
  ({ ours, peer }) =>
  (work, name, unit, atMost) =>
    printRow({ work, unit, atMost, ours: field(ours, name), peer: field(peer, name), peerName: '@fastify/autoload' })

await install()
printHeader()
const restartRow = rowsOf(
  await interleave({ ours: () => restart(startOurs), peer: () => restart(startPeer) }, { rounds: 5 }),
)
restartRow('restart with 1,000 plugins, to the first answer', 'firstMs', 'ms', 0.5)
restartRow('peak memory at the first answer', 'firstMb', 'MB', 1)
restartRow('restart, until all have started', 'readyMs', 'ms')
restartRow('peak memory when all have started', 'readyMb', 'MB', 1)
restartRow('restart, until every plugin has answered once', 'allMs', 'ms', 1.25)
restartRow('CPU time until all have answered', 'cpuMs', 'ms')
restartRow('peak memory when all have answered', 'allMb', 'MB')

const [ours, peer] = await Promise.all([idle(startOurs), idle(startPeer)])
const idleRow = rowsOf({ ours: [ours], peer: [peer] })
printRow({ work: 'idle CPU with 1,000 plugins', unit: '%', ours: [ours.cpu] })
idleRow('idle memory with 1,000 plugins', 'memoryMb', 'MB')
