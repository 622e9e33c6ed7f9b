// Routes and remote clients over loopback, each server in a process of its own.
import { once } from 'node:events'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import autocannon from 'autocannon'
import { WebSocket } from 'ws'
import { scratchFolder, writePlugin } from './support/folders.mjs'
import { field, interleave, timed } from './support/measure.mjs'
import { startMortise, startServer, usageOf } from './support/servers.mjs'
import { printHeader, printRow } from './support/table.mjs'

const TOKEN = 'a-token-for-the-benchmark'
const CLIENTS = 1000
const root = scratchFolder()
const plugins = join(root, 'plugins')
const code = `exports.activate = (ctx) => ctx.http((app) => {
  const Shouted = { id: ctx.id + '.shouted', expose: { subscribe: 'p0.hear' } }
  app.get('/hello', { config: { access: 'public' } }, async () => ({ hello: 'world' }))
  app.get('/private', async () => ({ hello: 'world' }))
  app.get('/shout', { config: { access: 'public' } }, async ({ query }) => ctx.events.publish(Shouted, query) ?? {})
})`
for (let n = 0; n < 50; n++) writePlugin(plugins, `p${n}`, code)
writePlugin(plugins, 'apart', code, { isolation: 'process' })
const ours = await startMortise({ plugins, data: join(root, 'data'), env: { MORTISE_ADMIN_TOKEN: TOKEN } })
const bare = await startServer((port) => [fileURLToPath(new URL('support/peer-server.mjs', import.meta.url)), port])
await Promise.all([ours.until('/readyz'), bare.until('/plugins/p0/hello')])

const call = (method, path, body) =>
  fetch(ours.url + path, { method, headers: { authorization: `Bearer ${TOKEN}` }, body: JSON.stringify(body) })
const user = { name: 'reader', password: 'a long password' }
await call('PUT', '/api/roles/reader', { permissions: ['p0.hear'] })
await call('POST', '/api/users', { ...user, roles: ['reader'] })
const cookie = (await call('POST', '/api/session', user)).headers.get('set-cookie').split(';')[0]

/** The load generator takes a core too, so the server's own processor time is reported beside the rate. */
const load = (server, path, headers) => async () => {
  const before = usageOf(server.pid).cpuMs
  const result = await autocannon({ url: server.url + path, headers, connections: 50, pipelining: 10, duration: 2 })
  if (result.non2xx + result.errors > 0) throw new Error(`${path} failed`)
  return { rate: result['2xx'] / result.duration, cost: ((usageOf(server.pid).cpuMs - before) * 1000) / result['2xx'] }
}

async function routes() {
  const samples = await interleave(
    {
      fastify: load(bare, '/plugins/p25/hello'),
      open: load(ours, '/plugins/p25/hello'),
      signedIn: load(ours, '/plugins/p25/private', { cookie }),
    },
    { rounds: 15 },
  )
  const compare = (work, name, peer, peerName, atLeast) => {
    printRow({
      work,
      unit: '/s',
      ours: field(samples[name], 'rate'),
      peer: field(samples[peer], 'rate'),
      peerName,
      atLeast,
    })
    printRow({
      work: "  the server's processor time for each",
      unit: 'µs',
      ours: field(samples[name], 'cost'),
      peer: field(samples[peer], 'cost'),
    })
  }
  compare('a public route among 50 plugins', 'open', 'fastify', 'Fastify', 0.9)
  compare('the same route, signed in', 'signedIn', 'open', 'public', 0.85)
  const { apart } = await interleave({ apart: load(ours, '/plugins/apart/hello') }, { rounds: 3 })
  printRow({ work: 'the public route of an isolated plugin', unit: '/s', ours: field(apart, 'rate') })
}

/** From the request that publishes until the last client has the event. */
async function broadcast() {
  const audience = async (server) => {
    const sockets = []
    let left = 0
    let done
    while (sockets.length < CLIENTS) {
      const socket = new WebSocket(`${server.url}/api/events?events=p0.*`, { headers: { cookie } })
      socket.on('message', (data) => data.includes('shouted') && --left === 0 && done())
      await once(socket, 'open')
      sockets.push(socket)
    }
    const shout = () =>
      Promise.all([
        new Promise((resolve) => {
          ;[left, done] = [CLIENTS, resolve]
        }),
        server.ask('/plugins/p0/shout?text=hello'),
      ])
    return { sockets, measure: () => timed(shout) }
  }
  const [mine, theirs] = [await audience(ours), await audience(bare)]
  const samples = await interleave({ ours: mine.measure, peer: theirs.measure }, { rounds: 101, warmUp: 20 })
  printRow({ work: 'one event to 1,000 connected clients', unit: 'ms', ...samples, peerName: 'ws', atMost: 1.5 })
  for (const socket of [...mine.sockets, ...theirs.sockets]) socket.terminate()
}

printHeader()
await routes()
await broadcast()
await Promise.all([ours.stop(), bare.stop()])
