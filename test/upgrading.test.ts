import { once } from 'node:events'
import { readdirSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { createWorld, traffic } from './support/world.ts'

const STORE = `
  ctx.services.provide('store.api', () => ({ open: true, read() { if (!this.open) throw new Error('disposed'); return ctx.version } }),
    { dispose: (api) => { api.open = false } })
  ctx.events.on('app.served', async (n) => { await new Promise(setImmediate); ctx.services.get('store.api').read(); probe.heard.push(n) })`
const APP = `
  const store = ctx.services.get('store.api')
  route('/work', async () => {
    await new Promise((done) => setTimeout(done, 3))
    ctx.events.publish('app.served', probe.served++)
    return store.read()
  })`

it.each(['overlap', 'stop-first'])(
  'fails no request and loses no event through good and bad %s upgrades',
  async (upgrade) => {
    const world = createWorld()
    Object.assign(world.probe, { served: 0, heard: [] })
    world.put('store', { upgrade, activate: STORE })
    world.put('app', { activate: APP, requires: { store: '^1.0.0' } })
    await world.start()
    await world.install('clock', { activate: `setInterval(() => ctx.events.publish('app.served', probe.served++), 1)` })
    const load = traffic(() => world.text('/plugins/app/work'))
    const good = ['1.0.0']
    for (let n = 1; n <= 12; n++) {
      const broken = n % 3 === 0
      await world.install('store', {
        upgrade,
        version: `1.${n}.0`,
        activate: `${STORE}; await new Promise((done) => setTimeout(done, 5)); ${broken ? 'throw 1' : ''}`,
      })
      if (!broken) good.push(`1.${n}.0`)
      expect(await world.text('/plugins/app/work')).toBe(good.at(-1))
    }
    expect((await load.stop()).filter((answer) => !good.includes(answer))).toEqual([])
    await world.host.disable('clock')
    await world.host.stop()
    expect(world.probe.heard.toSorted((a, b) => a - b)).toEqual(Array.from({ length: world.probe.served }, (_, n) => n))
  },
)

it('takes any changed file for an upgrade, and an older build for a downgrade', async () => {
  const world = createWorld()
  const cjs = world.put('cjs', {
    version: '2.0.0',
    activate: `route('/word', async () => require('./word.json'))`,
    extra: { 'word.json': '"old"' },
  })
  const code = `import { word } from './word.mjs'; await 0
    export const activate = (ctx) => ctx.http((app) => app.get('/word', { config: { access: 'public' } }, async () => word))`
  const esm = world.put('esm', { main: 'index.mjs', code, extra: { 'word.mjs': `export const word = 'old'` } })
  await world.start()
  writeFileSync(join(cjs, 'word.json'), '"new"')
  writeFileSync(join(esm, 'word.mjs'), `export const word = 'new'`)
  expect(await world.text('/plugins/cjs/word')).toBe('old')
  await world.host.rescan()
  expect([await world.text('/plugins/cjs/word'), await world.text('/plugins/esm/word')]).toEqual(['new', 'new'])
  await world.install('cjs', { version: '1.0.0' })
  expect(await world.version('cjs')).toBe('1.0.0')
})

it('shows nothing of a staged build, then switches all of it at once', async () => {
  const world = createWorld()
  const activate = `
    ctx.events.on('ping', () => note('ping ' + ctx.version))
    ctx.extensions.add('ear.items', ctx.version)
    ctx.events.publish('a.started', ctx.version)`
  world.put('a', { activate })
  world.put('ear', {
    activate: `ctx.events.on('a.started', (v) => note('started ' + v)); route('/items', async () => ctx.extensions.list('ear.items').join())`,
  })
  await world.start()
  const upgrade = world.install('a', { version: '2.0.0', activate: `${activate}; await probe.wait('staged')` })
  await expect.poll(() => world.trace).toContain('at staged')
  world.host.events.publish('ping')
  expect([await world.version('a'), await world.text('/plugins/ear/items')]).toEqual(['1.0.0', '1.0.0'])
  world.probe.open('staged')
  await upgrade
  world.host.events.publish('ping')
  expect([await world.version('a'), await world.text('/plugins/ear/items')]).toEqual(['2.0.0', '2.0.0'])
  expect(world.trace).toEqual(['at staged', 'ping 1.0.0', 'started 2.0.0', 'ping 2.0.0'])
})

it('keeps a service alive for a request from two upgrades ago, even after its client has gone', async () => {
  const world = createWorld()
  const base = `ctx.onDispose(() => note('dispose base ' + ctx.version))`
  const app = {
    requires: { base: '*' },
    activate: `route('/slow', async () => { await probe.wait('request'); note('answered'); return '' })`,
  }
  world.put('base', { activate: base })
  world.put('app', app)
  await world.start()
  const client = new AbortController()
  const request = world.fetch('/plugins/app/slow', { signal: client.signal }).catch(() => {})
  await expect.poll(() => world.trace).toContain('at request')
  client.abort()
  await request
  await world.install('app', { ...app, version: '1.1.0' })
  await world.install('base', { activate: base, version: '1.1.0' })
  world.probe.open('request')
  await expect.poll(() => world.trace).toEqual(['at request', 'answered', 'dispose base 1.0.0'])
})

describe('a bad build', () => {
  const running = { activate: `note('start'); ctx.onDispose(() => note('stop'))` }

  it.each([
    ['MANIFEST_SYNTAX', (world) => writeFileSync(join(world.plugins, 'a/plugin.json'), '{ "id": ')],
    ['MANIFEST_MISSING', (world) => world.remove('a/plugin.json')],
    ['ENTRY_MISSING', (world) => world.remove('a/index.cjs')],
    ['HOST_INCOMPATIBLE', (world) => world.put('a', { version: '2.0.0', engines: { mortise: '^2' } })],
    ['REQUIREMENT_MISSING', (world) => world.put('a', { version: '2.0.0', requires: { absent: '*' } })],
    ['LOAD_FAILED', (world) => world.put('a', { version: '2.0.0', code: '}{' })],
    ['LOAD_FAILED', (world) => world.put('a', { version: '2.0.0', code: '}{', upgrade: 'stop-first' })],
    ['ACTIVATION_FAILED', (world) => world.put('a', { activate: 'throw 1' })],
    ['ROUTES_FAILED', (world) => world.put('a', { version: '2.0.0', activate: `route('/version', () => '')` })],
  ])('is refused as %s, unnoticed by the running one, also across a restart', async (code, spoil) => {
    const world = createWorld()
    world.put('a', running)
    world.put('a', { folder: 'a-older', version: '0.9.0' })
    await world.start()
    spoil(world)
    world.put('unrelated')
    await world.host.rescan()
    expect(world.trace).toEqual(['start'])
    for (const step of [() => {}, world.restart]) {
      await step()
      expect(world.states()).toEqual({ a: 'active 1.0.0', unrelated: 'active 1.0.0' })
      expect(world.codes('a').toSorted()).toEqual([code, 'PASSED_OVER'].sort())
      expect(await world.version('a')).toBe('1.0.0')
    }
  })

  it('is tried again when its files change, and not before', async () => {
    const world = createWorld()
    world.put('a')
    await world.start()
    const flaky = { version: '2.0.0', activate: `note('try'); if (!probe.mended) throw 1` }
    await world.install('a', flaky)
    world.probe.mended = true
    await world.install('other')
    await world.restart()
    expect(world.trace).toEqual(['try'])
    await world.install('a', flaky)
    expect(world.entry('a')).toMatchObject({ version: '2.0.0', problems: [] })
  })

  it.each(['p', 'q'])('that breaks a dependent is refused, and only that one (%s)', async (guilty) => {
    const world = createWorld()
    const provider = (id, version, works = true) =>
      world.put(id, { version, activate: `ctx.services.provide('${id}.works', () => ${works})` })
    for (const id of ['p', 'q']) provider(id, '1.0.0')
    world.put('app', {
      requires: { p: '*', q: '*' },
      activate: `if (!ctx.services.get('p.works') || !ctx.services.get('q.works')) throw new Error('no')`,
    })
    await world.start()
    for (const id of ['p', 'q']) provider(id, '1.1.0', id !== guilty)
    await world.host.rescan()
    expect(world.states()).toEqual({
      app: 'active 1.0.0',
      p: 'active 1.1.0',
      q: 'active 1.1.0',
      [guilty]: 'active 1.0.0',
    })
    expect(world.entry(guilty).problems).toMatchObject([
      { code: 'DEPENDENT_FAILED', message: expect.stringContaining('app 1.0.0') },
    ])
  })
})

describe("a version outside a running dependent's range", () => {
  async function held() {
    const world = createWorld()
    world.put('base', { activate: `ctx.services.provide('base.version', () => ctx.version)` })
    world.app = (version, base, more = '') => ({
      version,
      requires: { base },
      activate: `route('/pair', async () => ctx.version + ctx.services.get('base.version')); ${more}`,
    })
    world.put('app', world.app('1.0.0', '^1'))
    await world.start()
    await world.install('base', {
      version: '2.0.0',
      activate: `ctx.services.provide('base.version', () => ctx.version)`,
    })
    return world
  }

  it("is held, also across a restart, until the dependent's own upgrade works", async () => {
    const world = await held()
    await world.restart()
    expect(world.entry('base')).toMatchObject({
      version: '1.0.0',
      problems: [{ message: 'base 2.0.0 is held, because app 1.0.0 needs base ^1' }],
    })
    const load = traffic(() => world.text('/plugins/app/pair'))
    await world.install('app', world.app('2.0.0', '^2', 'throw 1'))
    expect(world.states()).toEqual({ app: 'active 1.0.0', base: 'active 1.0.0' })
    await world.install('app', world.app('2.0.0', '^2'))
    await expect.poll(() => load.answers).toContain('2.0.02.0.0')
    expect(new Set(await load.stop())).toEqual(new Set(['1.0.01.0.0', '2.0.02.0.0']))
  })

  it('can be forced', async () => {
    const world = await held()
    expect((await world.api('POST', '/api/plugins/base/force')).status).toBe(200)
    await world.restart()
    expect(world.states()).toEqual({ app: 'blocked 1.0.0', base: 'active 2.0.0' })
  })
})

it('restarts a plugin when its optional dependency comes and goes', async () => {
  const world = createWorld()
  world.put('app', { optional: { search: '^1' }, activate: `note(ctx.services.find('search.index') ?? 'without')` })
  await world.start()
  await world.install('search', { activate: `ctx.services.provide('search.index', () => 'with')` })
  world.remove('search')
  await world.host.rescan()
  expect(world.trace).toEqual(['without', 'with', 'without'])
})

describe('a stop-first plugin', () => {
  it('lets go of its port before the new build takes it, and gets it back if that fails', async () => {
    const free = createServer().listen(0, '127.0.0.1')
    await once(free, 'listening')
    const { port } = free.address()
    await once(free.close(), 'close')
    const listener = (version, more = '') => ({
      version,
      upgrade: 'stop-first',
      activate: `
        const server = require('node:net').createServer().listen(${port}, '127.0.0.1')
        await require('node:events').once(server, 'listening')
        note('open ' + ctx.version)
        ctx.onDispose(() => new Promise((done) => setTimeout(() => server.close(done), 20)))
        ${more}`,
    })
    const world = createWorld()
    world.put('a', listener('1.0.0'))
    await world.start()
    await world.install('a', listener('2.0.0'))
    await world.install('a', listener('3.0.0', 'throw 1'))
    expect(world.trace).toEqual(['open 1.0.0', 'open 2.0.0', 'open 3.0.0', 'open 2.0.0'])
    expect(world.states()).toEqual({ a: 'active 2.0.0' })
  })

  it('has its requests and events wait, within bounds', async () => {
    const world = createWorld({ timing: { waitMs: 200 } })
    world.probe.heard = []
    const activate = `ctx.events.on('tick.*', () => {}); ctx.events.on('tick.tock', (n) => probe.heard.push(n))`
    world.put('a', { upgrade: 'stop-first', activate })
    await world.start()
    const upgrade = world.install('a', { version: '2.0.0', activate: `${activate}; await probe.wait('start')` })
    await expect.poll(() => world.trace).toContain('at start')
    for (let n = 0; n < 10_003; n++) world.host.events.publish('tick.tock', n)
    const late = await world.fetch('/plugins/a/version')
    expect([late.status, late.headers.get('retry-after')]).toEqual([503, '1'])
    world.probe.open('start')
    await upgrade
    expect(world.probe.heard).toEqual(Array.from({ length: 10_000 }, (_, n) => n))
    expect(world.entry('a').problems[0].message).toContain('missed 3 events')
  })
})

it('keeps the build store bounded, and empties it of a removed plugin', async () => {
  const world = createWorld()
  await world.start()
  for (let n = 0; n < 14; n++) await world.install('a', { version: `1.${n}.0`, activate: n % 2 ? 'throw 1' : '' })
  expect(world.host.builds('a').map(({ version }) => version)).toEqual(['1.12.0', '1.10.0', '1.8.0', '1.6.0', '1.4.0'])
  expect(readdirSync(join(world.data, 'builds/a'))).toHaveLength(6)
  world.remove('a')
  await world.host.rescan()
  expect(readdirSync(join(world.data, 'builds'))).not.toContain('a')
})
