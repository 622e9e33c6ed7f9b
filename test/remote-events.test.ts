import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { expect, it, onTestFinished, vi } from 'vitest'
import { z } from 'zod'
import { connectEvents } from '../plugin-sdk/client.ts'
import { defineEvent } from '../plugin-sdk/index.ts'
import { CLI, mortise } from './support/cli.ts'
import { hostOf, PUBLIC } from './support/objects.ts'
import { openSocket } from './support/sockets.ts'
import { AS_ADMIN, TOKEN } from './support/world.ts'

const Sold = defineEvent('shop.sold', z.unknown(), { expose: { subscribe: 'shop.read' } })
const Ordered = defineEvent('shop.ordered', z.object({ n: z.number() }), { expose: { publish: 'shop.order' } })

async function shop() {
  const orders = []
  const world = await hostOf({
    shop: [
      { permissions: { 'shop.read': 'Read.', 'shop.order': 'Order.' } },
      (ctx) => ctx.events.on(Ordered, (order, { source, user }) => orders.push([order, source, user.name])),
    ],
  })
  const sell = (payload) => world.ctx.shop.events.publish(Sold, payload)
  return {
    world,
    orders,
    sell,
    socketAt: (query, headers = AS_ADMIN) => openSocket(`${world.host.url}/api/events?${query}`, headers),
  }
}

async function readStream(world, path, headers = AS_ADMIN) {
  const response = await world.fetch(path, { headers })
  const stream = {
    text: '',
    ended: false,
    data: () => [...stream.text.matchAll(/^data: (.*)\n/gm)].map(([, json]) => JSON.parse(json)),
  }
  const read = async () => {
    for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) stream.text += chunk
  }
  read()
    .catch(() => {})
    .then(() => Object.assign(stream, { ended: true }))
  return stream
}

const payloads = (messages) => messages.filter(({ kind }) => kind === 'event').map(({ payload }) => payload)

it('sends only exposed events, only to those with the permission, for as long as they have it', async () => {
  const { world, sell, socketAt } = await shop()
  const [reader, other] = [await world.user('reader', ['shop.read']), await world.user('other')]
  const [stream, denied, socket] = [
    await readStream(world, '/api/events', reader),
    await socketAt('events=*', other),
    await socketAt('events=shop.*', reader),
  ]
  await Promise.all([socket, denied].map(({ next }) => next({ kind: 'ready' })))
  expect(world.ctx.shop.events.hasListeners(Sold)).toBe(true)
  world.ctx.shop.events.publish('shop.private', 'secret')
  sell('line\n\ndata: forged')
  await expect
    .poll(() => [payloads(stream.data()), payloads(socket.messages)])
    .toEqual(Array(2).fill(['line\n\ndata: forged']))
  await world.api('PUT', '/api/roles/reader', { permissions: [] })
  sell('later')
  await world.api('PATCH', '/api/users/reader', { disabled: true })
  await socket.closed
  await expect.poll(() => stream.ended).toBe(true)
  expect([payloads(stream.data()).length, payloads(socket.messages).length, denied.messages]).toEqual([1, 1, []])
})

it('lets a client publish only what allows it, checked against the schema', async () => {
  const { world, orders, socketAt } = await shop()
  const [buyer, other] = [await world.user('buyer', ['shop.order']), await world.user('other')]
  const post = async (type, payload, headers = buyer) =>
    (await world.api('POST', '/api/events', { type, payload }, headers)).body.code
  expect(await post('shop.ordered', { n: 1 }, other)).toBe('FORBIDDEN')
  expect(await post('shop.ordered', { n: 'one' })).toBe('PAYLOAD_INVALID')
  for (const type of ['shop.sold', 'host.stopping', 'a b'])
    expect(await post(type, 1, AS_ADMIN)).toBe('EVENT_NOT_EXPOSED')
  expect(await post('shop.ordered', { n: 1, extra: true })).toBeUndefined()
  const socket = await socketAt('', buyer)
  socket.send({ kind: 'publish', call: 1, type: 'shop.ordered', payload: { n: 2 } })
  socket.send({ kind: 'publish', call: 2, type: 'shop.ordered' })
  expect((await socket.next({ call: 2 })).error.code).toBe('PAYLOAD_INVALID')
  expect(orders).toEqual([1, 2].map((n) => [{ n }, '(remote)', 'buyer']))
  for (let n = 0; n < 20_000; n++) socket.send({ kind: 'subscribe', events: [] })
  expect(await socket.closed).toBe(1008)
})

it('sends a returning client what it missed, or tells it of the gap', async () => {
  const { world, sell, socketAt } = await shop()
  const { id } = await (await socketAt('events=*')).next({ kind: 'ready' })
  for (const n of [1, 2]) sell(n)
  const back = await readStream(world, '/api/events', { ...AS_ADMIN, 'last-event-id': id })
  await expect.poll(() => back.data().map(({ kind, payload }) => payload ?? kind)).toEqual([1, 2, 'ready'])
  for (let n = 0; n < 1000; n++) sell(n)
  for (const after of [id, 'another-run']) {
    const late = await socketAt(`events=*&after=${after}`)
    await late.next({ kind: 'ready' })
    expect(late.messages.map(({ kind }) => kind)).toEqual(['gap'])
  }
})

it('drops a client that does not read, and goes on serving the others', async () => {
  const { sell, socketAt, world } = await shop()
  const [slow, quick] = [await socketAt('events=*'), await socketAt('events=*')]
  await Promise.all([slow, quick].map(({ next }) => next({ kind: 'ready' })))
  slow.socket.pause()
  for (let n = 0; n < 150; n++) {
    sell('x'.repeat(200_000))
    await once(quick.socket, 'message')
  }
  slow.socket.resume()
  await slow.closed
  expect(slow.messages.length).toBeLessThan(150)
  sell('x'.repeat(300_000))
  await quick.next({ kind: 'gap' })
  expect(world.entry('shop').problems[0].message).toContain('over the limit of 256 KB')
})

it('has a client that reconnects without missing or repeating an event', async () => {
  const { world, sell, orders } = await shop()
  const links = []
  const proxy = createServer((near) => {
    const far = connect(new URL(world.host.url).port, '127.0.0.1')
    links.push(
      near.on('error', () => {}),
      far.on('error', () => {}),
    )
    near.pipe(far).pipe(near)
  }).listen(0, '127.0.0.1')
  await once(proxy, 'listening')
  const [heard, url] = [[], `http://127.0.0.1:${proxy.address().port}`]
  const client = connectEvents({ url, token: TOKEN, onConnect: () => heard.push('connected') })
  const cut = () => links.splice(0).map((link) => link.destroy())
  onTestFinished(() => [client.close(), cut(), proxy.close()])
  client.on(Sold, (n) => heard.push(n))
  await expect.poll(() => heard).toEqual(['connected'])
  sell(1)
  await expect.poll(() => heard).toContain(1)
  cut()
  sell(2)
  await expect.poll(() => heard).toEqual(['connected', 1, 2, 'connected'])
  await client.publish(Ordered, { n: 7 })
  expect(orders).toHaveLength(1)
  await expect(client.publish(Sold, 1)).rejects.toMatchObject({ code: 'EVENT_NOT_EXPOSED' })
  const refusal = await new Promise((onError) => connectEvents({ url, token: 'wrong', onError }).on('*', () => {}))
  expect(refusal.code).toBe('NOT_SIGNED_IN')
})

const chain = () =>
  hostOf({
    a: (ctx) => ctx.http((app) => app.get('/:n', PUBLIC, ({ params }, reply) => reply.code(Number(params.n)).send())),
    b({ events }) {
      events.on('a.*', async () => events.publish('b.followed', await 'private'))
      events.respond('b.ask', () => {})
      events.intercept('a.muted', () => false)
    },
    c: ({ events }) => events.on('b.followed', () => Promise.reject(new Error('broke\x1b[2J'))),
  })

it('traces handlers, failures and causes, with payloads only when asked for', async () => {
  const world = await chain()
  const [plain, full] = [
    await readStream(world, '/api/events/trace'),
    await readStream(world, '/api/events/trace?events=b.*&payloads=true'),
  ]
  world.ctx.a.events.publish('a.began')
  world.ctx.a.events.publish('a.muted')
  await expect.poll(() => plain.data().length + full.data().length).toBe(4)
  expect(plain.data().sort((x, y) => x.id - y.id)).toMatchObject([
    { id: 1, type: 'a.began', source: 'a', handlers: [{ plugin: 'b', ms: expect.any(Number) }] },
    { type: 'a.muted', suppressedBy: 'b', handlers: [] },
    { type: 'b.followed', cause: { id: 1, type: 'a.began' }, handlers: [{ plugin: 'c', error: 'broke\x1b[2J' }] },
  ])
  expect([plain.text.includes('private'), full.data()[0].payload]).toEqual([false, 'private'])
})

it('follows a host from the command line, and prints the map', async () => {
  const world = await chain()
  const child = spawn(process.execPath, [CLI, 'events', '--data', world.data])
  let output = ''
  child.stdout.on('data', (chunk) => {
    output += chunk
  })
  onTestFinished(() => child.kill())
  await once(child.stderr, 'data')
  world.ctx.a.events.publish('a.began')
  await expect
    .poll(() => output)
    .toMatch(/b\.followed from b, caused by #1 a\.began\n +c +[\d.]+ ms +failed: broke\\u001b/)
  const { stdout } = await mortise(['events', '--map', '--data', world.data])
  expect(stdout).toMatch(/a\.began +a +b +-\nb\.ask +- +- +b\nb\.followed +b +c/)
  const exited = once(child, 'exit')
  await world.host.stop()
  expect(await exited).toEqual([1, null])
})

it('serves metrics by plugin, which go on across a restart of the plugin', async () => {
  const world = await chain()
  for (const status of [200, 500]) await world.text(`/plugins/a/${status}`)
  await world.host.reload('a')
  await world.ctx.a.events.publishAndWait('a.began')
  await world.host.disable('b')
  const metrics = await world.text('/metrics', { headers: AS_ADMIN })
  for (const line of [
    'mortise_requests_total{plugin="a"} 2',
    'mortise_request_failures_total{plugin="a"} 1',
    'mortise_events_total{plugin="a"} 1',
    'mortise_failures_total{plugin="c"} 1',
    'mortise_plugin_state{plugin="b",state="disabled"} 1',
  ])
    expect(metrics).toContain(line)
})

it('answers a call of any shape, and tells nothing of a schema to a user who may not publish', async () => {
  const { world, socketAt } = await shop()
  const client = await socketAt('', await world.user('bob'))
  client.socket.send(`{"kind":"subscribe","call":${'['.repeat(50_000)}${']'.repeat(50_000)}}`)
  expect((await client.next({ kind: 'result' })).error.code).toBe('REQUEST_INVALID')
  client.send({ kind: 'publish', type: Ordered.id, payload: 'wrong', call: 1 })
  expect((await client.next({ call: 1 })).error.message).toContain('shop.order"')
})

it('has the client hear what it publishes at once, and say what it cannot do', async () => {
  const Said = defineEvent('shop.said', z.string(), { expose: { subscribe: 'shop.read', publish: 'shop.read' } })
  const { world } = await shop()
  world.ctx.shop.events.declare(Said)
  const [heard, errors] = [[], []]
  const slowly = vi.spyOn(globalThis, 'fetch').mockImplementationOnce((...request) =>
    world
      .fetch('/healthz')
      .then(() => world.api('GET', '/api/plugins'))
      .then(() => fetch(...request)),
  )
  onTestFinished(() => slowly.mockRestore())
  const onConnect = () => assert.fail('not ready')
  const client = connectEvents({
    url: world.host.url,
    token: TOKEN,
    onConnect,
    onError: ({ message }) => errors.push(message),
  })
  onTestFinished(() => client.close())
  client.on(Said, (text) => heard.push(text))
  client.on({ ...Said, version: 2 }, (text) => heard.push(`newer ${text}`))
  await client.publish(Said, 'hello')
  await expect
    .poll(() => [heard, errors])
    .toEqual([['hello'], ['not ready', expect.stringContaining('no reader for version 1')]])
  for (const url of [undefined, 'localhost:4300']) expect(() => connectEvents({ url })).toThrow('http://')
})
