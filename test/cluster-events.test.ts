import { jetstreamManager } from '@nats-io/jetstream'
import { connect } from '@nats-io/transport-node'
import { expect, it, onTestFinished } from 'vitest'
import { hostOf } from './support/objects.ts'
import { describeWith, NATS } from './support/programs.ts'
import { startNats, wireTo } from './support/servers.ts'
import { openSocket } from './support/sockets.ts'
import { AS_ADMIN, createWorld } from './support/world.ts'

const Tick = { id: 'clock.tick', reach: 'cluster', expose: { subscribe: 'clock.read' } }
const upTo = (count) => Array.from({ length: count }, (_, n) => n)

/** A host whose one plugin notes every clock event. */
async function listener(nats, activate) {
  const heard = []
  const clock = (ctx) => {
    ctx.events.on('clock.*', (payload) => void heard.push(payload))
    activate?.(ctx)
  }
  const world = await hostOf({ clock }, { nats })
  return Object.assign(world, { heard, events: world.ctx.clock.events })
}
const several = (count, nats, activate) => Promise.all(upTo(count).map(() => listener(nats, activate)))
const ready = (hosts, status = 200) =>
  expect.poll(() => Promise.all(hosts.map((world) => world.status('/readyz')))).toEqual(hosts.map(() => status))

describeWith('nats-server', NATS, 'hosts that share a broker', () => {
  it("hear each cluster event once and in its publisher's order, and no other event", async () => {
    const hosts = await several(3, (await startNats()).url)
    for (const [host, { events }] of hosts.entries()) {
      events.publish('clock.local', { host: 'own' })
      for (const n of upTo(600)) events.publish(n % 2 ? Tick : { id: 'clock.é.tock', reach: 'cluster' }, { host, n })
    }
    const last = { when: new Date(0), what: new Map([[1n, Buffer.from('x')]]) }
    await expect.poll(() => hosts.map(({ heard }) => heard.length)).toEqual([1801, 1801, 1801])
    hosts[0].events.publish(Tick, last)
    for (const { heard } of hosts) {
      await expect.poll(() => heard.slice(1801)).toEqual([last])
      for (const host of upTo(3)) expect(heard.filter((one) => one.host === host).map(({ n }) => n)).toEqual(upTo(600))
    }
  })

  it('give a group each local event and each cluster event once, though its plugin was restarting', async () => {
    const world = createWorld({ nats: (await startNats()).url })
    const activate = `ctx.events.on('clock.*', (n) => void note('group ' + n), { group: 'all' })
      ctx.events.on('clock.both', (n) => void note('plain ' + n))
      if (ctx.version === '2.0.0') await probe.wait('start')`
    world.put('a', { activate, upgrade: 'stop-first' })
    await world.start()
    const upgrade = world.install('a', { activate, upgrade: 'stop-first', version: '2.0.0' })
    await expect.poll(() => world.trace).toEqual(['at start'])
    for (const [n, event] of ['clock.local', 'clock.both', 'clock.both', Tick].entries())
      world.host.events.publish(event, n)
    world.probe.open('start')
    await upgrade
    await expect
      .poll(() => world.trace.slice(1))
      .toEqual(['group 0', 'group 1', 'plain 1', 'group 2', 'plain 2', 'group 3'])
  })

  it('pass cluster events on to remote clients', async () => {
    const [one, two] = await several(2, (await startNats()).url)
    const client = await openSocket(`${two.host.url}/api/events`, AS_ADMIN)
    client.send({ kind: 'subscribe', events: ['clock.*'] })
    await client.next({ kind: 'ready' })
    one.events.publish(Tick, 'from afar')
    await expect.poll(() => JSON.stringify(client.messages)).toContain('from afar')
  })

  it("share a group's events, try a failed one again, and keep them while no member runs", async () => {
    const { url } = await startNats()
    const [done, failed] = [[], new Set()]
    const work = (n) => {
      if (n === 7 && !failed.has(n)) throw failed.add(n)
      done.push(n)
    }
    const member = (ctx) => ctx.events.on(Tick, work, { group: 'workers' })
    const [publisher, members] = [await listener(url), await several(2, url, member)]
    for (const n of upTo(100)) expect(await members[n % 2].events.publishAndWait(Tick, n)).toEqual([])
    await expect.poll(() => done.toSorted((a, b) => a - b)).toEqual(upTo(100))

    await Promise.all(members.map(({ host }) => host.stop()))
    await publisher.events.publishAndWait(Tick, 100)
    await listener(url, member)
    await expect.poll(() => done.toSorted((a, b) => a - b)).toEqual(upTo(101))
  })

  it.each(['none', 'process'])('keep the events of a paused group, with isolation "%s"', async (isolation) => {
    const { url } = await startNats()
    const world = createWorld({ nats: url })
    const activate = `const group = ctx.events.on('clock.*', (n) => ctx.events.publish('done', n), { group: 'g' })
      group.pause()
      route('/resume', async () => group.resume() ?? '')`
    world.put('work', { isolation, activate })
    const { events } = await world.start()
    events.on('done', (n) => world.trace.push(n))
    for (const n of upTo(3)) await events.publishAndWait(Tick, n)
    const connection = await connect({ servers: url })
    onTestFinished(() => connection.close())
    const { consumers } = await jetstreamManager(connection)
    const delivered = async () =>
      (await consumers.list('MORTISE_EVENTS').next()).find(({ name }) => name.startsWith('work_'))
    await expect.poll(async () => (await delivered())?.num_redelivered).toBe(3)
    await world.fetch('/plugins/work/resume')
    await expect.poll(() => world.trace.toSorted()).toEqual(upTo(3))
  })

  it('wake a lazy plugin whose group was left with events to handle', async () => {
    const { url } = await startNats()
    const [publisher, world] = [await listener(url), createWorld({ nats: url })]
    world.put('work', { lazy: { events: ['clock.*'] }, activate: `ctx.events.on('clock.*', note, { group: 'g' })` })
    await world.start()
    publisher.events.publish(Tick, 'first')
    await expect.poll(() => world.trace).toEqual(['first'])
    await world.host.stop()
    await publisher.events.publishAndWait(Tick, 'meanwhile')
    await world.start()
    await expect.poll(() => world.trace).toContain('meanwhile')
  })

  it('call a wired method on every host, or on one if the wire has a group', async () => {
    const { url } = await startNats()
    const calls = []
    const diary = (ctx) =>
      ctx.services.provide('diary.book', () => ({
        each: (n) => calls.push(`each ${n}`),
        once: (n) => calls.push(`once ${n}`),
      }))
    const wire = { event: 'clock.tick', service: 'diary.book' }
    const config = {
      wires: [
        { ...wire, method: 'each' },
        { ...wire, method: 'once', group: 'diary' },
      ],
    }
    const [first] = await Promise.all([1, 2].map(() => hostOf({ diary }, { nats: url, config })))
    await first.host.events.publishAndWait(Tick, 1)
    await expect.poll(() => calls.toSorted()).toEqual(['each 1', 'each 1', 'once 1'])
  })

  it('wake a lazy plugin on another host for a request, or for the first event of its group', async () => {
    const { url } = await startNats()
    const asker = await listener(url)
    const world = createWorld({ nats: url })
    world.put('price', {
      lazy: { events: ['price.quote'] },
      activate: `ctx.events.respond('price.quote', (n) => n * 2)`,
    })
    world.put('work', { lazy: { events: ['clock.*'] }, activate: `ctx.events.on('clock.*', note, { group: 'g' })` })
    await world.start()
    expect(world.states()).toMatchObject({ price: 'idle 1.0.0', work: 'idle 1.0.0' })
    asker.events.publish(Tick, 'first')
    await expect.poll(() => world.trace).toEqual(['first'])
    expect(await asker.events.request('price.quote', 21)).toBe(42)
  })

  it('find a responder on any host, through its upgrades, and carry its errors and a cancellation', async () => {
    const { url } = await startNats()
    const { events } = await listener(url)
    await expect(events.request('price.quote', 1)).rejects.toMatchObject({ code: 'REQUEST_UNANSWERED' })
    const activate = `ctx.events.respond('price.quote', (input, { signal, source }) => {
      if (input === 'bad') throw Object.assign(new Error('no such thing'), { code: 'UNKNOWN_THING' })
      if (input === 'big') return Buffer.alloc(2 ** 21)
      if (input !== 'slow') return source
      note('asked'); return new Promise((end) => signal.addEventListener('abort', () => end(note('cancelled')))) })`
    const world = createWorld({ nats: url })
    world.put('price', { activate })
    await world.start()
    const ask = (input, options) => events.request('price.quote', input, options)
    await expect.poll(() => ask(1)).toBe('clock')
    await expect(ask('bad')).rejects.toMatchObject({
      code: 'UNKNOWN_THING',
      stack: expect.stringContaining('index.cjs'),
    })
    for (const input of ['big', Buffer.alloc(2 ** 21)])
      await expect(ask(input)).rejects.toMatchObject({ code: 'MESSAGE_TOO_LARGE' })

    const stop = new AbortController()
    const slow = ask('slow', { signal: stop.signal }).catch((thrown) => thrown)
    await expect.poll(() => world.trace).toEqual(['asked'])
    stop.abort('enough')
    expect(await slow).toBe('enough')
    await expect.poll(() => world.trace).toEqual(['asked', 'cancelled'])

    for (const [version, upgrade] of [
      ['2.0.0', 'overlap'],
      ['3.0.0', 'stop-first'],
    ]) {
      const upgrading = world.install('price', {
        version,
        upgrade,
        activate: `await new Promise((go) => setTimeout(go, 50)); ${activate}`,
      })
      while (world.entry('price').version !== version) expect(await ask(1)).toBe('clock')
      await upgrading
    }
  })

  it('tell the publisher of an event that cannot travel, and still deliver it at home', async () => {
    const [one, two] = await several(2, (await startNats()).url)
    const codes = async (payload) => (await one.events.publishAndWait(Tick, payload)).map(({ error }) => error.code)
    expect([await codes('x'.repeat(2 ** 20)), await codes(() => {}), await codes('x'.repeat(1000 * 1024))]).toEqual([
      ['MESSAGE_TOO_LARGE'],
      ['VALUE_NOT_CLONEABLE'],
      [],
    ])
    await expect.poll(() => [one.heard.length, two.heard.length]).toEqual([3, 1])
    expect(one.codes('clock')).toContain('MESSAGE_TOO_LARGE')
  })

  it('start, serve and hold a bounded number of events while the broker is away', async () => {
    const nats = await startNats()
    const early = await listener(nats.url)
    await nats.stop()
    const late = await listener(nats.url, (ctx) => ctx.events.respond('clock.time', () => 12))
    await ready([early, late], 503)
    expect(await late.events.request('clock.time')).toBe(12)
    await expect(early.events.request('clock.time')).rejects.toMatchObject({ code: 'BROKER_UNAVAILABLE' })
    for (const n of upTo(40)) late.events.publish(Tick, { n, filler: Buffer.alloc(1000 * 1024) })
    expect([late.heard.length, late.codes('clock')]).toEqual([40, ['EVENTS_OVERFLOW']])

    await nats.start()
    await ready([early, late])
    await expect.poll(() => early.heard.map(({ n }) => n)).toEqual(upTo(32))
    expect(await early.events.request('clock.time')).toBe(12)
  })

  it('miss and repeat nothing when a connection goes silent in the middle', async () => {
    const nats = await startNats()
    const wire = await wireTo(nats.url)
    const hosts = [await listener(wire.url), await listener(nats.url)]
    const publish = (from, to) => {
      for (const [host, { events }] of hosts.entries())
        for (const n of upTo(to).slice(from)) events.publish(Tick, { host, n })
    }
    publish(0, 1000)
    await expect.poll(() => hosts[1].heard.length, { interval: 1 }).toBeGreaterThan(1001)
    wire.cut()
    publish(1000, 1100)
    await ready([hosts[0]], 503)
    wire.mend()
    for (const { heard } of hosts)
      for (const host of [0, 1])
        await expect.poll(() => heard.filter((one) => one.host === host).map(({ n }) => n)).toEqual(upTo(1100))
  })

  it('keep the order when the stream refuses an event and takes those behind it', async () => {
    const { url } = await startNats()
    const [one, two] = await several(2, url)
    await one.events.publishAndWait(Tick, { n: 0 })
    const connection = await connect({ servers: url })
    onTestFinished(() => connection.close())
    const { streams } = await jetstreamManager(connection)
    await streams.update('MORTISE_EVENTS', { discard: 'new', max_bytes: 20_000 })
    for (const n of [1, 2, 3, 4]) one.events.publish(Tick, { n, filler: Buffer.alloc(n === 2 ? 50_000 : 0) })
    await expect.poll(async () => (await streams.info('MORTISE_EVENTS')).state.messages).toBe(4)
    await streams.update('MORTISE_EVENTS', { max_bytes: 1_000_000 })
    await expect.poll(() => two.heard.map(({ n }) => n)).toEqual(upTo(5))
  })

  it('go on, and say so, when the broker comes back without its data', async () => {
    const nats = await startNats()
    const done = []
    const hosts = await several(2, nats.url, (ctx) => ctx.events.on(Tick, (n) => done.push(n), { group: 'g' }))
    for (const n of upTo(3)) await hosts[0].events.publishAndWait(Tick, n)
    await expect.poll(() => [done.length, hosts[1].heard.length]).toEqual([3, 3])
    await nats.stop()
    nats.wipe()
    hosts[0].events.publish(Tick, 3)
    await nats.start()
    await expect.poll(() => [done.toSorted(), hosts[1].heard]).toEqual([upTo(4), upTo(4)])
    expect(JSON.stringify(hosts[1].logs)).toContain('NATS has lost events')
  })

  it('refuse to start on a broker that cannot serve them, and never show its password', async () => {
    const guarded = await startNats({ more: ['--user', 'ada', '--pass', 'hush/hush'] })
    const withPassword = (password) => guarded.url.replace('//', `//ada:${password}@`)
    for (const [nats, told] of [
      [withPassword('hushed'), 'refuses the user'],
      [withPassword('hush/hush'), 'is not a NATS URL'],
      [(await startNats({ jetStream: false })).url, 'has no JetStream'],
    ]) {
      const { message } = await listener(nats).catch((thrown) => thrown)
      expect([message.includes(told), message.includes('hush')]).toEqual([true, false])
    }
    const world = await listener(withPassword('hush%2Fhush'))
    await ready([world])
    await guarded.stop()
    await expect.poll(() => JSON.stringify(world.logs)).toContain('cannot be used')
    expect(JSON.stringify(world.logs)).not.toContain('hush')
  })
})
