// Requests, events and open views, while plugins are upgraded, broken, removed and crashed: node bench/soak.mjs [minutes]
import { readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { WebSocket } from 'ws'
import { ShellClient } from '../dist/host/shell/client/shell-client.js'
import { connectEvents } from '../dist/plugin-sdk/client.js'
import { scratchFolder, writePlugin } from './support/folders.mjs'
import { field, median } from './support/measure.mjs'
import { startMortise } from './support/servers.mjs'
import { BROKEN, HEALTHY, JUDGE, pluginCode, VICTIMS } from './support/soak-plugins.mjs'

const MINUTES = Number(process.argv[2] ?? 20)
const SAMPLES = 40
const TOKEN = 'a-token-for-the-soak'
/** How far the last quarter's median may stand above the second's. The audit log grows by design. */
const MAY_GROW = { heapMb: 5, handles: 15, children: 2, diskMb: 3 }
const headers = { authorization: `Bearer ${TOKEN}` }
const root = scratchFolder()
const [plugins, data] = [join(root, 'plugins'), join(root, 'data')]
const counts = { requests: 0, commands: 0, upgrades: 0, brokenBuilds: 0, removals: 0, crashes: 0 }
const faults = { failedRequests: 0, failedCommands: 0, remoteEventsOutOfStep: 0 }

let seed = 9
function pick(choices) {
  seed = (seed * 48_271) % 2_147_483_647
  return choices[seed % choices.length]
}

let builds = 0
function install(id, code = pluginCode(id, ++builds)) {
  const draft = join(root, 'draft')
  writePlugin(draft, id, code, { version: `1.0.${builds}`, ui: 'ui.js', ...{ ...HEALTHY, ...VICTIMS }[id] })
  writeFileSync(join(draft, id, 'ui.js'), 'export const V = () => null')
  rmSync(join(plugins, id), { recursive: true, force: true })
  renameSync(join(draft, id), join(plugins, id))
}

writePlugin(plugins, 'judge', JUDGE)
for (const id of Object.keys({ ...HEALTHY, ...VICTIMS })) install(id)
const host = await startMortise({ plugins, data, env: { MORTISE_ADMIN_TOKEN: TOKEN } })
await host.until('/readyz')
const deadline = performance.now() + MINUTES * 60_000
const repeat = async (pauseMs, work) => {
  while (performance.now() < deadline) await work().then(() => sleep(pauseMs))
}
const fault = (kind, detail) => faults[kind]++ < 10 && console.log(`${kind}: ${detail}`)

const answered = Object.fromEntries(Object.keys(HEALTHY).map((id) => [id, 0]))
async function request(path, id) {
  const { status, body } = await host.ask(path).catch((error) => ({ body: error.message }))
  counts.requests++
  if (status !== 200) fault('failedRequests', `${path} ${status} ${body}`)
  else if (id) answered[id]++
  return body
}

/** One browser tab's life: it opens every healthy plugin's view, works in them for a while, and leaves. */
async function visit() {
  const socket = new WebSocket(`${host.url}/api/shell`, { headers })
  const client = new ShellClient({
    load: async () => {},
    onMessage() {},
    onError: ({ message }) => fault('failedCommands', message),
  })
  socket.on('open', () => client.connect((message) => socket.send(JSON.stringify(message))))
  socket.on('message', (text) => client.receive(JSON.parse(text)))
  const views = Object.keys(HEALTHY).map((plugin) => client.open({ plugin, view: 'v' }))
  for (let round = 0; round < 40; round++) {
    for (const view of views) {
      if (!(await view.whenOpen()))
        fault('failedCommands', `${view.target.plugin}: ${JSON.stringify(view.phase.value)}`)
      else if (await view.model.root.poke()) counts.commands++
    }
    await sleep(100)
  }
  socket.close()
}

async function disturb() {
  const [healthy, victim] = [pick(Object.keys(HEALTHY)), pick(Object.keys(VICTIMS))]
  const kind = pick(['upgrades', 'upgrades', 'upgrades', 'brokenBuilds', 'removals', 'crashes', 'crashes'])
  counts[kind]++
  if (kind === 'upgrades') for (const id of [healthy, victim]) install(id)
  if (kind === 'brokenBuilds') install(healthy, pick(BROKEN))
  if (kind === 'removals') await host.ask(`/api/plugins/${victim}`, { method: 'DELETE', headers })
  if (kind === 'crashes')
    await Promise.all(Array.from({ length: 5 }, () => host.ask(`/plugins/${victim}/crash`).catch(() => {})))
}

const samples = []
const report = async () => JSON.parse(await request('/plugins/judge/report'))
async function sample() {
  const files = readdirSync(data, { recursive: true }).map(
    (file) => statSync(join(data, file), { throwIfNoEntry: false })?.size ?? 0,
  )
  const now = {
    heapMb: (await report()).heapMb,
    handles: readdirSync(`/proc/${host.pid}/fd`).length,
    children: readFileSync(`/proc/${host.pid}/task/${host.pid}/children`, 'utf8').split(' ').length - 1,
    diskMb: files.reduce((sum, size) => sum + size) / 2 ** 20,
  }
  samples.push(now)
  console.log(
    `${(host.age() / 60_000).toFixed(1)} min: ${Object.entries(now)
      .map(([name, value]) => `${name} ${Number(value.toFixed(1))}`)
      .join(', ')}`,
  )
}

let lastTick = 0
let remote
await new Promise((onConnect) => {
  remote = connectEvents({ url: host.url, token: TOKEN, onConnect })
  remote.on('soak.tick', (n) => {
    if (n !== lastTick + 1) fault('remoteEventsOutOfStep', `${n} after ${lastTick}`)
    lastTick = n
  })
})
await Promise.all([
  ...Object.keys(HEALTHY).flatMap((id) => [1, 2].map(() => repeat(40, () => request(`/plugins/${id}/work`, id)))),
  repeat(10, () => request('/plugins/judge/tick')),
  repeat(0, visit),
  repeat(0, visit),
  repeat(1000, disturb),
  repeat((MINUTES * 60_000) / SAMPLES, () =>
    sample().catch((error) => error.code === 'ENOENT' || Promise.reject(error)),
  ),
])

await host.ask('/api/rescan', { method: 'POST', headers })
await sleep(2000)
const { ticks, doubled, unheard } = await report()
Object.assign(faults, { doubledEvents: doubled, lostEvents: unheard + ticks - lastTick, lostWrites: 0 })
for (const [id, count] of Object.entries(answered))
  faults.lostWrites += Math.abs(JSON.parse(await request(`/plugins/${id}/work`)).count - 1 - count)
remote.close()
await host.stop()

console.log({ minutes: MINUTES, ...counts, ticks }, faults)
const quarter = (n) => samples.slice(Math.floor((samples.length * n) / 4), Math.floor((samples.length * (n + 1)) / 4))
for (const [name, allowed] of Object.entries(MAY_GROW)) {
  const medians = [0, 1, 2, 3].map((n) => median(field(quarter(n), name)))
  const level = medians[3] - medians[1] <= allowed
  console.log(
    `${name} by quarter: ${medians.map((value) => value.toFixed(1)).join(', ')}: ${level ? 'level' : 'GROWING'}`,
  )
  if (!level) process.exitCode = 1
}
if (Object.values(faults).some((count) => count > 0)) process.exitCode = 1
