import { describe, expect, it } from 'vitest'
import { createWorld } from './support/world.ts'

const MIGRATING = { members: `migrations: { first: { up: async () => {} } }` }
const ASKING = `route('/ask', async ({ query }) => { await probe.wait('asking'); return ctx.events.request(query.type) })`

/** Begins a request that waits at the gate `asking`, and gives the way to its answer. */
async function asking(world, id, type) {
  const answer = world.text(`/plugins/${id}/ask?type=${type}`)
  await expect.poll(() => world.trace).toContain('at asking')
  return () => {
    world.probe.open('asking')
    return answer
  }
}

describe.each(['none', 'process'])('a request under way, with isolation "%s"', (isolation) => {
  const answering = (id, keys) => ({
    isolation,
    activate: `ctx.events.respond('${id}.version', () => ctx.version); ${ASKING}`,
    ...keys,
  })

  it.each([
    ['b', 'a', MIGRATING],
    ['a', 'b', { upgrade: 'stop-first' }],
    ['a', 'a', { upgrade: 'stop-first' }],
  ])('in %s is answered by the old %s, though the new build is waiting for it', async (asker, responder, keys) => {
    const world = createWorld()
    world.put('a', answering('a'))
    world.put('b', answering('b', { requires: { a: '*' } }))
    await world.start()
    const finish = await asking(world, asker, `${responder}.version`)
    const upgrade = world.install('a', answering('a', { version: '2.0.0', ...keys }))
    await expect
      .poll(() => world.host.events.request('a.version', 0, { timeout: 300 }).catch(() => 'held'))
      .toBe('held')
    expect(await finish()).toBe('1.0.0')
    await upgrade
    expect(await world.host.events.request('a.version')).toBe('2.0.0')
  })

  it('is answered by a plugin that is being disabled', async () => {
    const world = createWorld()
    world.put('a', answering('a'))
    world.put('b', answering('b', { requires: { a: '*' } }))
    await world.start()
    const finish = await asking(world, 'b', 'a.version')
    await world.host.disable('a')
    await expect(world.host.events.request('a.version')).rejects.toMatchObject({ code: 'REQUEST_UNANSWERED' })
    expect(await finish()).toBe('1.0.0')
  })

  it('is heard and answered by other plugins while the host stops', async () => {
    const world = createWorld()
    const work = `route('/ask', async () => { await probe.wait('asking'); ctx.events.publish('b.done', 'heard'); return ctx.events.request('a.version') })`
    world.put('a', answering('a'))
    world.put('b', { isolation, activate: work })
    world.put('c', { activate: `ctx.events.on('b.done', note)` })
    await world.start()
    const finish = await asking(world, 'b')
    const stopped = world.host.stop()
    await expect.poll(async () => (await world.host.inject('/plugins/a/version')).statusCode).toBe(503)
    expect(await finish()).toBe('1.0.0')
    await stopped
    expect(world.trace).toContain('heard')
  })
})

describe('events that wait for a migration when the host stops', () => {
  async function migrating(timing) {
    const world = createWorld({ timing })
    const activate = `ctx.events.on('kept', note)`
    world.put('a', { activate })
    await world.start()
    void world.install('a', { ...MIGRATING, version: '2.0.0', activate: `${activate}; await probe.wait('activate')` })
    await expect.poll(() => world.trace).toContain('at activate')
    world.host.events.publish('kept', 'heard')
    return world
  }

  it('are delivered if it ends in time', async () => {
    const world = await migrating()
    const stopped = world.host.stop()
    await expect.poll(async () => (await world.host.inject('/healthz')).statusCode).toBe(503)
    world.probe.open('activate')
    await stopped
    expect(world.trace).toContain('heard')
  })

  it('are counted in the log if it does not, and waiting requests are told to try again', async () => {
    const world = await migrating({ shutdownMs: 500 })
    const waiting = world.host.inject('/plugins/a/version')
    await world.host.inject('/healthz')
    await world.host.stop()
    expect((await waiting).json()).toMatchObject({ statusCode: 503, code: 'HOST_STOPPING' })
    expect(JSON.stringify(world.logs)).toContain('a never heard 1 of the events')
  })
})
