import { EventEmitter, getEventListeners, once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { expect, it } from 'vitest'
import { z } from 'zod'
import { defineEvent, defineFamily, defineRequest } from '../plugin-sdk/index.ts'
import { hostOf } from './support/objects.ts'
import { createWorld } from './support/world.ts'

it('delivers before publish returns, by id or family, with the type and source', async () => {
  const { ctx } = await hostOf({ a: undefined, b: undefined })
  const heard = []
  const subscription = ctx.b.events.on(defineEvent('a.made'), (payload, event) =>
    heard.push([payload, event.type, event.source]),
  )
  ctx.b.events.on('a.*', (_payload, event) => heard.push(event.type))
  ctx.a.events.publish('a.made', 1)
  subscription.dispose()
  for (const type of ['a.made', 'a.deep.er', 'ab.made', 'a']) ctx.a.events.publish({ id: type })
  expect(heard).toEqual([[1, 'a.made', 'a'], 'a.made', 'a.made', 'a.deep.er'])
})

it('keeps a failing handler from harming anyone else', async () => {
  const heard = []
  const world = await hostOf({
    bad({ events }) {
      events.on('ping', () => {
        throw new Error('thrown')
      })
      events.on('ping', () => Promise.reject('rejected'))
    },
    good: (ctx) => ctx.events.on('ping', () => heard.push('good')),
  })
  for (let n = 0; n < 20; n++) world.ctx.good.events.publish('ping')
  expect(heard).toHaveLength(20)
  await expect
    .poll(() => world.entry('bad'))
    .toMatchObject({
      state: 'active',
      problems: [
        { message: 'its handler for ping failed: thrown' },
        { message: 'its handler for ping failed: rejected' },
      ],
    })
  expect(world.entry('good').problems).toEqual([])
})

it('cuts an echo at a depth of 100, even one that doubles, and names the loop', async () => {
  let calls = 0
  const world = await hostOf({
    a: ({ events }) => events.on('b.pong', () => [events.publish('a.ping'), events.publish('a.ping')]),
    b: ({ events }) => events.on('a.ping', () => ++calls && events.publish('b.pong')),
  })
  world.ctx.a.events.publish('a.ping')
  expect(calls).toBe(50)
  expect(world.entry('a').problems[0].message).toContain('a.ping (a) -> b.pong (b) -> a.ping (a)')
  world.ctx.a.events.publish('a.ping')
  expect(calls).toBe(100)
})

it.each([1, 2])('cuts an echo through an await that would freeze the host, with %i events a lap', async (times) => {
  const world = await hostOf({
    a: ({ events }) =>
      events.on('b.pong', async () => {
        await null
        for (let n = 0; n < times; n++) events.publish('a.ping')
      }),
    b: ({ events }) => events.on('a.ping', () => events.publish('b.pong')),
  })
  world.ctx.a.events.publish('a.ping')
  await sleep(0)
  const problems = [...world.entry('a').problems, ...world.entry('b').problems]
  expect(problems).toMatchObject([{ code: 'EVENT_LOOP' }])
  expect(problems[0].message).toContain('a.ping (a) -> b.pong (b)')
})

it('takes neither a long run of awaited events nor a loop that gives way for an echo', async () => {
  const { world, a, b, heard } = await solo()
  let [published, relayed] = [0, 0]
  b.on('a.row', async () => b.publish('b.seen', await null))
  a.on('b.seen', async () => void relayed++)
  for (const end = performance.now() + 300; performance.now() < end; published++) await a.publishAndWait('a.row')
  a.on('a.page', async (n) => {
    heard.push(n)
    await new Promise(setImmediate)
    if (n < 300) a.publish('a.page', n + 1)
  })
  a.publish('a.page', 1)
  await expect.poll(() => heard.length).toBe(300)
  expect(relayed).toBe(published)
  expect([...world.entry('a').problems, ...world.entry('b').problems]).toEqual([])
})

it('refuses a malformed id at the call, and keeps host.* for the host', async () => {
  const { events } = (await hostOf({ a: undefined })).ctx.a
  for (const id of [undefined, '', 'a..b', 'a b', 'a.*', {}, 7])
    expect(() => events.publish(id)).toThrow('events.publish expects')
  for (const id of [undefined, 'a.*.b', 'a*']) expect(() => events.on(id, () => {})).toThrow('events.on expects')
  expect(() => events.on('a.b')).toThrow('expects a function')
  expect(() => events.publish('host.started')).toThrow('only the host publishes')
})

async function solo(options) {
  const world = await hostOf({ a: undefined, b: undefined }, options)
  const heard = []
  return { world, heard, a: world.ctx.a.events, b: world.ctx.b.events, hear: (payload) => void heard.push(payload) }
}

it('refuses options and matches that are not what they should be, and subscribes nothing', async () => {
  const { a, hear } = await solo()
  const wrong = [
    { priority: 'high' },
    { filter: 1 },
    { coalesce: -1 },
    { weak: true },
    { signal: {} },
    { group: 'A B' },
  ]
  for (const options of wrong) expect(() => a.on('x', hear, options)).toThrow('expects')
  for (const definition of [{ version: 0 }, { reach: 'world' }, { expose: 'x.read' }, { schema: {} }])
    expect(() => a.publish({ id: 'x', ...definition })).toThrow('expects')
  for (const match of [undefined, {}, { owner: undefined }, { ownr: {} }]) expect(() => a.off(match)).toThrow('expects')
  expect(a.hasListeners('x')).toBe(false)
})

it('hears only the latest event of a period, and hands one that is waiting to the old instance of an upgrade', async () => {
  const { a, b, heard, hear, world } = await solo()
  b.on('tick', hear, { coalesce: 5 })
  b.on('slow', hear, { coalesce: 3_600_000 })
  for (const n of [1, 2, 3]) a.publish('tick', n)
  a.publish('slow', 'kept')
  await expect.poll(() => heard).toEqual([3])
  await world.host.reload('b')
  expect(heard).toEqual([3, 'kept'])
})

it('ends a weak subscription when its owner is collected, though the handler refers to it', async () => {
  const { a, heard } = await solo()
  setFlagsFromString('--expose-gc')
  const collect = runInNewContext('gc')
  const subscribe = (name) => {
    const owner = { name }
    a.on(name, () => heard.push(owner.name), { owner, weak: true, filter: () => owner !== null })
    return owner
  }
  const kept = subscribe('kept')
  subscribe('lost')
  await expect.poll(() => collect() ?? a.hasListeners('lost')).toBe(false)
  a.publish('lost')
  a.publish('kept')
  expect(heard).toEqual(['kept'])
  expect(a.off({ owner: kept })).toBe(1)
})

it('waits for the next event, with a filter, a time limit or a signal', async () => {
  const { a, b } = await solo()
  const next = b.next('a.*', { filter: (n) => n > 1 })
  for (const n of [1, 2, 3]) a.publish('a.n', n)
  expect(await next).toEqual({ type: 'a.n', source: 'a', payload: 2 })
  await expect(b.next('never', { timeout: 1 })).rejects.toMatchObject({ code: 'EVENT_TIMEOUT' })
  const stop = new AbortController()
  const aborted = b.next('never', { signal: stop.signal })
  stop.abort(new Error('enough'))
  await expect(aborted).rejects.toThrow('enough')
  expect([b.hasListeners('never'), b.hasListeners('a.n')]).toEqual([false, false])
})

it('answers a request that was waiting for an event when its plugin was upgraded', async () => {
  const world = createWorld()
  const activate = `route('/wait', async () => { note('waiting'); return (await ctx.events.next('go')).payload + ctx.version })`
  world.put('a', { activate })
  await world.start()
  const answer = world.text('/plugins/a/wait')
  await expect.poll(() => world.trace).toContain('waiting')
  await world.install('a', { activate, version: '2.0.0' })
  world.host.events.publish('go', 'from ')
  expect(await answer).toBe('from 1.0.0')
})

it('iterates with a bounded buffer, and lets a loop finish its buffer before its plugin is disposed', async () => {
  const { a, b, world, heard } = await solo()
  const [strict, lossy] = [b.stream('n', { limit: 2 }), b.stream('n', { limit: 2, overflow: 'drop-oldest' })]
  for (const n of [1, 2, 3]) a.publish('n', n)
  const loop = async (stream, last) => {
    for await (const { payload } of stream) if (heard.push(await sleep(1, payload)) && payload === last) break
  }
  await expect(loop(strict)).rejects.toThrow('fell 2 events behind')
  await loop(lossy, 3)
  expect(heard.splice(0)).toEqual([1, 2, 2, 3])
  expect(a.hasListeners('n')).toBe(false)

  void loop(b.stream('n'))
  world.ctx.b.onDispose(() => heard.push('disposed'))
  for (let n = 0; n < 30; n++) a.publish('n', n)
  await world.host.disable('b')
  await expect.poll(() => heard).toEqual([...Array(30).keys(), 'disposed'])
})

it('waits for every handler, and gives their failures together', async () => {
  const { a, b, heard } = await solo()
  const errors = [new Error('now'), new Error('later')]
  a.on('x', () => {
    throw errors[0]
  })
  b.on('x', () => sleep(2).then(() => Promise.reject(errors[1])))
  b.on('x', async () => heard.push(await sleep(4, 'done')))
  expect(await a.publishAndWait('x')).toEqual([
    { plugin: 'a', error: errors[0] },
    { plugin: 'b', error: errors[1] },
  ])
  expect(heard).toEqual(['done'])
  const early = await hostOf({ early: (ctx) => ctx.events.publishAndWait('x') })
  expect(early.codes('early')).toEqual(['EVENT_TOO_EARLY'])
})

it('builds a class or a factory with its dependencies, once or for each event, and disposes it', async () => {
  const { world, a, heard } = await solo()
  let made = 0
  world.ctx.a.services.provide('a.serial', () => ++made, { lifetime: 'scoped' })
  class Handler {
    constructor(services) {
      this.serial = services.get('a.serial')
    }
    handle = (_payload, { type }) => heard.push(`${type} ${this.serial}`)
    dispose = () => heard.push(`disposed ${this.serial}`)
  }
  a.addHandler(['one', 'two'], Handler)
  a.addHandler(['three'], Handler, { lifetime: 'scoped' })
  a.addHandler(['four'], (services) => () => heard.push(`four ${services.get('a.serial')}`))
  for (const type of ['one', 'two', 'three', 'three', 'four']) await a.publishAndWait(type)
  await world.host.disable('a')
  expect(heard).toEqual(['one 1', 'two 1', 'three 2', 'disposed 2', 'three 3', 'disposed 3', 'four 4', 'disposed 1'])
})

it('adapts emitters and targets, once across an upgrade, and lets go of them', async () => {
  const [emitter, target] = [new EventEmitter(), new EventTarget()]
  const heard = []
  const world = await hostOf({
    a({ events }) {
      events.adapt(emitter, 'sum', 'a.sum', (x, y) => x + y)
      events.adapt(target, 'ring', 'a.rang')
      emitter.emit('sum', 1, 2)
    },
  })
  world.host.events.on('a.*', (payload) => heard.push(payload))
  await world.host.reload('a')
  target.dispatchEvent(new CustomEvent('ring', { detail: 'ding' }))
  await world.host.disable('a')
  expect(heard).toEqual([3, 'ding'])
  expect([emitter.listenerCount('sum'), getEventListeners(target, 'ring').length]).toEqual([0, 0])
})

it("keeps a child's events local, or passes them up, and ends it with its plugin", async () => {
  const { a, b, heard, hear, world } = await solo()
  const [local, bubbling] = [a.child(), a.child({ bubble: true })]
  b.on('x', (payload, { source }) => heard.push(`parent ${payload} ${source}`))
  for (const child of [local, bubbling]) child.on('x', hear)
  local.publish('x', 'local')
  bubbling.publish('x', 'up')
  a.publish('x', 'down')
  await world.host.disable('a')
  bubbling.publish('x', 'late')
  expect(heard).toEqual(['local', 'parent up a', 'up', 'parent down a'])
})

it("reads an older producer's payload, also in a family, and says when it cannot", async () => {
  const { a, b, heard, hear, world } = await solo()
  const Made = defineEvent('a.made', undefined, { version: 3, readers: { 1: (name) => ({ name }) } })
  b.on(Made, hear)
  b.on(defineFamily('a.*', [Made]), hear)
  a.publish('a.made', 'Ada')
  a.publish({ id: 'a.made', version: 2 }, 'unreadable')
  a.publish({ id: 'a.made', version: 4 }, { name: 'newer' })
  expect(heard.map(({ name }) => name)).toEqual(['Ada', 'Ada', 'newer', 'newer'])
  expect(world.entry('b').problems[0].message).toContain('has no reader for version 2, which a sent')
})

it('checks payloads only when told to', async () => {
  const Counted = defineEvent('a.counted', z.object({ n: z.number() }))
  ;(await solo()).a.publish(Counted, { n: 'x' })
  const { a } = await solo({ checkPayloads: true })
  expect(() => a.publish(Counted, { n: 'x' })).toThrow('the payload of a.counted does not fit its schema: "n":')
  expect(() => a.publish('a.counted', {})).toThrow('does not fit')
})

it('gives requests to responders in turn, as they come and go', async () => {
  const { a, b, world } = await solo()
  await expect(a.request('sum', 1)).rejects.toMatchObject({ code: 'REQUEST_UNANSWERED' })
  const first = a.respond(defineRequest('sum'), (n) => `a${n}`)
  b.respond('sum', async (n, { source }) => `b${n}${source}`)
  expect(await Promise.all([1, 2, 3].map((n) => a.request('sum', n)))).toEqual(['a1', 'b2a', 'a3'])
  first.dispose()
  expect([await a.request('sum', 4), await a.request('sum', 5)]).toEqual(['b4a', 'b5a'])
  await expect(a.request('sun')).rejects.toMatchObject({ hint: expect.stringContaining('Did you mean "sum"?') })

  let signal
  b.respond('hang', (_input, asked) => {
    signal = asked.signal
    return once(signal, 'abort')
  })
  await expect(a.request('hang', 0, { timeout: 5 })).rejects.toThrow('b did not answer hang within 5 ms')
  expect(signal.aborted).toBe(true)
  b.respond('fail', () => Promise.reject(Object.assign(new Error('no'), { code: 'NO' })))
  await expect(a.request('fail')).rejects.toMatchObject({ code: 'NO' })
  await world.host.disable('b')
  await expect(a.request('sum')).rejects.toThrow('nobody answers the request sum')
})

it('has a request wake a lazy responder, and wait through a stop-first upgrade', async () => {
  const world = createWorld()
  const keys = { upgrade: 'stop-first', lazy: { events: ['a.version'] } }
  const respond = `ctx.events.respond('a.version', () => ctx.version)`
  world.put('a', { ...keys, activate: respond })
  const { events } = await world.start()
  expect(await events.request('a.version')).toBe('1.0.0')
  const upgrade = world.install('a', { ...keys, version: '2.0.0', activate: `await probe.wait('start'); ${respond}` })
  await expect.poll(() => world.trace).toContain('at start')
  const answer = events.request('a.version')
  world.probe.open('start')
  await upgrade
  expect(await answer).toBe('2.0.0')
})
