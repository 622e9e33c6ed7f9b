import { once } from 'node:events'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import websocket from '@fastify/websocket'
import { expect, it } from 'vitest'
import { WebSocket } from 'ws'
import { hostOf, PUBLIC } from './support/objects.ts'
import { createWorld } from './support/world.ts'

it('cleans up newest first, awaited, past a failure and a hang, with timers still working', async () => {
  const world = createWorld({ timing: { disposeMs: 200 } })
  world.put('ear', { activate: `ctx.events.on('a.bye', () => note('heard bye'))` })
  world.put('a', {
    activate: `
      ctx.onDispose(() => ctx.events.publish('a.bye'))
      ctx.services.provide('a.pool', () => 'pool', { dispose: note })
      ctx.onDispose(() => new Promise(() => {}))
      ctx.onDispose(() => { throw new Error('clumsy') })
      ctx.onDispose(async () => { await new Promise((done) => setTimeout(done, 10)); note('used ' + ctx.services.get('a.pool')) })
      ctx.onDispose(() => note('early')).dispose()
      ctx.signal.onabort = () => note('aborted')`,
  })
  await world.start()
  await world.host.disable('a')
  expect(world.trace).toEqual(['early', 'aborted', 'used pool', 'pool', 'heard bye'])
  expect(world.codes('a')).toEqual(['DISPOSE_FAILED', 'DISPOSE_TIMEOUT'])
})

const TICKERS = `
  const probe = ctx.services.get('host.probe')
  const tick = (name) => () => { probe.ticks[name] = (probe.ticks[name] ?? 0) + 1 }
  setInterval(tick('interval'), 1)
  timers.setInterval(tick('module'), 1)
  const again = () => { tick('chain')(); setTimeout(() => setImmediate(again), 1) }
  again()
  const refreshed = setTimeout(() => { tick('refreshed')(); refreshed.refresh() }, 1)
  ;(async () => { for (;;) tick('sleep')(await sleep(1)) })()
  for (let n = 0; n < 500; n++) clearTimeout(setTimeout(tick('cleared'), 1))
  probe.late = () => setInterval(tick('late'), 1)`

it.each([
  [
    'index.cjs',
    `const timers = require('timers'), sleep = require('node:timers/promises').setTimeout; exports.activate = (ctx) => {${TICKERS}}`,
  ],
  [
    'index.mjs',
    `import timers from 'node:timers'; import { setTimeout as sleep } from 'node:timers/promises'; export function activate(ctx) {${TICKERS}}`,
  ],
])('ends the plain timers of %s', async (main, code) => {
  const world = createWorld()
  world.probe.ticks = {}
  world.put('a', { main, code })
  world.put('clock', { activate: `probe.clock = 0; setInterval(() => probe.clock++, 1)` })
  await world.start()
  await expect
    .poll(() => Object.keys(world.probe.ticks).sort())
    .toEqual(['chain', 'interval', 'module', 'refreshed', 'sleep'])
  await world.host.disable('a')
  world.probe.late()
  Object.assign(world.probe, { ticks: {}, clock: 0 })
  await expect.poll(() => world.probe.clock).toBeGreaterThan(20)
  expect(world.probe.ticks).toEqual({})
})

it('gives streams and sockets a drain time, lets a slow request finish, and then disposes', async () => {
  let finish
  let disposed = false
  const world = await hostOf(
    {
      a(ctx) {
        ctx.onDispose(() => {
          disposed = true
        })
        ctx.http(async (app) => {
          await app.register(websocket)
          app.get('/socket', { ...PUBLIC, websocket: true }, () => {})
          app.get('/stream', PUBLIC, (_request, reply) => void reply.hijack().raw.writeHead(200).write('open'))
          app.get('/slow', PUBLIC, () => new Promise((resolve) => (finish = resolve)))
        })
      },
    },
    { timing: { drainMs: 100 } },
  )
  const stream = (await world.fetch('/plugins/a/stream')).text().catch(() => 'cut')
  const socket = new WebSocket(`${world.host.url}/plugins/a/socket`)
  await once(socket, 'open')
  const slow = world.text('/plugins/a/slow')
  await expect.poll(() => finish).toBeDefined()

  await Promise.all([world.host.disable('a'), once(socket, 'close')])
  expect([await stream, disposed]).toEqual(['cut', false])
  finish('answered')
  expect(await slow).toBe('answered')
  await expect.poll(() => disposed).toBe(true)
})

it('holds on to nothing of a replaced, refused or removed build', async () => {
  setFlagsFromString('--expose-gc')
  const gc = runInNewContext('gc')
  const world = createWorld()
  world.probe.refs = []
  const plugin = (version, more = '') => ({
    version,
    requires: { base: '*' },
    top: 'const held = {}',
    activate: `
      probe.refs.push(new WeakRef(held), new WeakRef(ctx))
      ctx.services.get('base.thing')
      ctx.services.provide('a.held', () => held); ctx.services.get('a.held')
      ctx.extensions.add('base.items', held)
      ctx.events.on('ping', () => held)
      setInterval(() => held, 1000)
      ${more}`,
  })
  world.put('base', { activate: `ctx.services.provide('base.thing', () => ({}), { lifetime: 'scoped' })` })
  await world.start()
  for (const next of [plugin('1.0.0'), plugin('1.1.0'), plugin('1.2.0', 'throw new Error()')]) {
    await world.install('a', next)
    await world.host.inject('/plugins/a/version')
    world.host.events.publish('ping')
  }
  world.remove('a')
  await world.host.rescan()
  await expect
    .poll(() => gc() ?? world.probe.refs.map((ref) => ref.deref() !== undefined))
    .toEqual(Array(6).fill(false))
})
