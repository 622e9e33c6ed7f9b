// The peers of bench/network.mjs: node peer-server.mjs PORT
import Fastify from 'fastify'
import { WebSocketServer } from 'ws'
import { keepTicksFast } from '../../dist/host/runtime/fast-ticks.js'

// Without it Fastify loses a fifth of its speed in some runs, which would flatter Mortise.
keepTicksFast()

const app = Fastify()
const sockets = new WebSocketServer({ server: app.server })
for (let n = 0; n < 50; n++) app.get(`/plugins/p${n}/hello`, async () => ({ hello: 'world' }))
app.get('/plugins/p0/shout', async ({ query }) => {
  const message = Buffer.from(
    JSON.stringify({ kind: 'event', id: '0123456789ab-1', type: 'p0.shouted', source: 'p0', payload: query }),
  )
  for (const client of sockets.clients) client.send(message, { binary: false })
  return {}
})
await app.listen({ host: '127.0.0.1', port: Number(process.argv[2]) })
