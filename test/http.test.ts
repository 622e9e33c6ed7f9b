import { once } from 'node:events'
import { createServer, request } from 'node:http'
import cors from '@fastify/cors'
import rateLimit from '@fastify/rate-limit'
import serveStatic from '@fastify/static'
import websocket from '@fastify/websocket'
import { expect, it, onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import { createHost } from '../dist/host/index.js'
import { tempDir, writeFiles } from './support/folders.ts'
import { hostOf, PUBLIC } from './support/objects.ts'
import { AS_ADMIN } from './support/world.ts'

it('shuts a route unless it says otherwise, however the request is dressed', async () => {
  const world = await hostOf({
    a: (ctx) =>
      ctx.http((app) => {
        app.get('/open', PUBLIC, async ({ caller }) => caller?.id ?? 'anonymous')
        app.all('/shut', async () => 'secret')
        app.get('/permitted', { config: { access: 'a.read' } }, async () => 'secret')
        app.setNotFoundHandler(async () => 'secret')
      }),
  })
  expect(await world.text('/plugins/a/open')).toBe('anonymous')
  expect(await world.text('/plugins/a/open', { headers: AS_ADMIN })).not.toBe('anonymous')
  for (const path of ['/plugins/a/shut', '/plugins/a/permitted', '/api/plugins']) {
    expect(await world.status(path)).toBe(401)
    expect(await world.status(path, { headers: { authorization: 'Bearer wrong' } })).toBe(401)
    expect(await world.status(path, { headers: AS_ADMIN })).toBe(200)
  }
  expect(
    await world.status('/plugins/a/shut', { method: 'OPTIONS', headers: { 'access-control-request-method': 'GET' } }),
  ).toBe(401)
  expect(await world.text('/plugins/a/other')).not.toContain('secret')
  expect(await world.status('/plugins/nobody/x')).toBe(404)
})

it('runs published Fastify plugins unchanged, without touching a neighbour', async () => {
  const root = writeFiles(tempDir(), { 'note.txt': 'a file' })
  const hello = (app) => app.get('/hello', PUBLIC, async () => 'hello')
  const world = await hostOf({
    rich: (ctx) =>
      ctx.http(async (app) => {
        await app.register(cors, { origin: 'https://friend.example' })
        await app.register(rateLimit, { global: false })
        await app.register(websocket)
        await app.register(serveStatic, { root, prefix: '/files/' })
        hello(app)
        app.get(
          '/scarce',
          { config: { access: 'public', rateLimit: { max: 1, timeWindow: 60_000 } } },
          async () => 'once',
        )
        app.get('/echo', { websocket: true }, (socket) => socket.on('message', (data) => socket.send(`echo ${data}`)))
      }),
    plain: (ctx) => ctx.http(hello),
  })
  const preflight = {
    method: 'OPTIONS',
    headers: { origin: 'https://friend.example', 'access-control-request-method': 'GET' },
  }
  expect(await world.status('/plugins/rich/hello', preflight)).toBe(204)
  expect((await world.fetch('/plugins/rich/hello')).headers.get('access-control-allow-origin')).toBe(
    'https://friend.example',
  )
  expect((await world.fetch('/plugins/plain/hello')).headers.get('access-control-allow-origin')).toBeNull()
  expect([await world.status('/plugins/rich/scarce'), await world.status('/plugins/rich/scarce')]).toEqual([200, 429])
  expect(await world.status('/plugins/rich/files/note.txt')).toBe(401)
  expect(await world.text('/plugins/rich/files/note.txt', { headers: AS_ADMIN })).toBe('a file')

  await expect(once(new WebSocket(`${world.host.url}/plugins/rich/echo`), 'open')).rejects.toThrow('401')
  await expect(once(new WebSocket(`${world.host.url}/plugins/plain/hello`), 'open')).rejects.toThrow('404')
  const socket = new WebSocket(`${world.host.url}/plugins/rich/echo`, { headers: AS_ADMIN })
  await once(socket, 'open')
  socket.send('hi')
  expect(String(await once(socket, 'message').then(([data]) => data))).toBe('echo hi')
  socket.close()
})

it('adds and removes routes while the plugin runs', async () => {
  const world = await hostOf({ a: undefined })
  const routes = world.ctx.a.http((app) => app.get('/late', PUBLIC, async () => 'late'))
  expect(await world.text('/plugins/a/late')).toBe('late')
  routes.dispose()
  expect(await world.status('/plugins/a/late')).toBe(404)
})

it('answers a client that offers HTTP/2 as an ordinary request', async () => {
  const world = await hostOf({ a: (ctx) => ctx.http((app) => app.post('/', PUBLIC, async ({ body }) => body)) })
  const headers = { connection: 'Upgrade', upgrade: 'h2c', 'content-type': 'text/plain' }
  const [response] = await once(
    request(`${world.host.url}/plugins/a`, { method: 'POST', headers }).end('body'),
    'response',
  )
  expect(String(await response.toArray())).toBe('body')
})

it("embeds without listening, with the program's services, beside another host", async () => {
  const handlers =
    process.listenerCount('uncaughtException') +
    process.listenerCount('unhandledRejection') +
    process.listenerCount('SIGTERM')
  const plugin = {
    manifest: { id: 'a', version: '1.0.0' },
    activate: (ctx) => ctx.http((app) => app.get('/', PUBLIC, async () => ctx.services.get('app.greeting'))),
  }
  const one = await createHost({ plugins: [plugin], services: { 'app.greeting': 'one' } })
  const two = await createHost({ plugins: [plugin], services: { 'app.greeting': () => 'two' } })
  const server = createServer(two.handle).listen(0, '127.0.0.1')
  onTestFinished(() => Promise.all([one.stop(), two.stop(), server.close()]))
  await once(server, 'listening')

  expect(one.url).toBeUndefined()
  expect((await one.inject('/plugins/a')).body).toBe('one')
  expect((await one.inject('/readyz')).statusCode).toBe(200)
  expect(await (await fetch(`http://127.0.0.1:${server.address().port}/plugins/a`)).text()).toBe('two')
  expect(
    process.listenerCount('uncaughtException') +
      process.listenerCount('unhandledRejection') +
      process.listenerCount('SIGTERM'),
  ).toBe(handlers)
})

it("logs through the plugin's logger, and never a request's headers", async () => {
  const world = await hostOf({
    a: (ctx) =>
      ctx.http((app) => {
        app.log.warn('from the app')
        app.get('/', PUBLIC, async (request) => {
          request.log.warn({ req: request }, 'from a request')
          throw new Error('broke')
        })
      }),
  })
  await world.fetch('/plugins/a/', { headers: { cookie: 'private=1' } })
  expect(world.logs.filter(({ plugin, level }) => plugin === 'a' && level >= 40)).toMatchObject([
    { msg: 'from the app' },
    { req: { method: 'GET' } },
    { err: { message: 'broke' } },
  ])
  expect(JSON.stringify(world.logs)).not.toContain('private=1')
})
