// The peer of a restart: node autoload-server.mjs FOLDER PORT
import { EventEmitter } from 'node:events'
import autoload from '@fastify/autoload'
import Fastify from 'fastify'

const [dir, port] = process.argv.slice(2)
const app = Fastify({ pluginTimeout: 0 })
app.decorate('events', new EventEmitter())
app.get('/readyz', async () => ({ ready: true }))
app.register(autoload, { dir, options: { prefix: '/plugins' } })
await app.listen({ host: '127.0.0.1', port: Number(port) })
