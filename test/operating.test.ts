import { existsSync, readdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { pluginFiles, writeFiles } from './support/folders.ts'
import { createWorld } from './support/world.ts'

it('keeps a plugin disabled across a restart and a new build, and blocks its dependents', async () => {
  const world = createWorld()
  world.put('base', { activate: `note('start')` })
  world.put('app', { requires: { base: '*' } })
  await world.start()
  await world.api('POST', '/api/plugins/base/disable')
  await world.restart()
  await world.install('base', { version: '1.1.0', activate: `note('start')` })
  expect(world.states()).toEqual({ app: 'blocked 1.0.0', base: 'disabled 1.1.0' })
  expect(world.entry('app').problems[0].hint).toBe('Run "mortise enable base".')
  await world.api('POST', '/api/plugins/base/enable')
  expect(world.states()).toEqual({ app: 'active 1.0.0', base: 'active 1.1.0' })
  expect(world.trace).toEqual(['start', 'start'])
})

it('reloads with fresh modules, and keeps the running instance if that fails', async () => {
  const world = createWorld()
  world.put('a', { top: 'let runs = 0', activate: `if (probe.broken) throw new Error('not now'); note(++runs)` })
  await world.start()
  await world.host.reload('a')
  expect(world.trace).toEqual([1, 1])
  world.probe.broken = true
  expect(await world.api('POST', '/api/plugins/a/reload')).toMatchObject({
    status: 409,
    body: { message: expect.stringContaining('not now') },
  })
  expect(await world.version('a')).toBe('1.0.0')
  world.probe.broken = false
  await world.host.reload('a')
  expect(world.entry('a').problems).toEqual([])
})

describe('a rollback', () => {
  async function afterUpgrades() {
    const world = createWorld()
    await world.start()
    for (const version of ['1.0.0', '1.1.0', '2.0.0']) await world.install('a', { version })
    return world
  }

  it('survives a restart and the same build being copied again, and ends with a new build', async () => {
    const world = await afterUpgrades()
    await world.api('POST', '/api/plugins/a/rollback')
    await world.restart()
    await world.install('a', { version: '2.0.0' })
    expect(world.entry('a')).toMatchObject({ version: '1.1.0', problems: [{ code: 'ROLLED_BACK' }] })
    await world.install('a', { version: '2.0.1' })
    expect(world.entry('a')).toMatchObject({ version: '2.0.1', problems: [] })
  })

  it('goes one build further back each time, or to a named one, and can be undone', async () => {
    const world = await afterUpgrades()
    await world.host.rollback('a')
    await world.host.rollback('a')
    expect(await world.version('a')).toBe('1.0.0')
    await world.host.rollback('a', { to: '1.1.0' })
    expect(await world.version('a')).toBe('1.1.0')
    await expect(world.host.rollback('a', { to: '0.1.0' })).rejects.toMatchObject({
      hint: expect.stringContaining('2.0.0 ('),
    })
    await world.host.rollback('a', { undo: true })
    expect(world.entry('a')).toMatchObject({ version: '2.0.0', problems: [] })
  })

  it('is refused if it would break a dependent, unless forced', async () => {
    const world = await afterUpgrades()
    await world.install('app', { requires: { a: '^2' } })
    await expect(world.host.rollback('a')).rejects.toThrow('app 1.0.0 needs a ^2')
    expect(world.entry('a')).toMatchObject({ version: '2.0.0', problems: [] })
    await world.host.rollback('a', { force: true })
    expect(world.states()).toEqual({ a: 'active 1.1.0', app: 'blocked 1.0.0' })
  })
})

it('removes every folder of a plugin, but of a link only the link', async () => {
  const world = createWorld()
  const elsewhere = writeFiles(join(world.root, 'elsewhere'), pluginFiles('a'))
  symlinkSync(elsewhere, join(world.plugins, 'link'))
  world.put('a', { folder: 'wrapper/a' })
  await world.start()
  expect((await world.api('DELETE', '/api/plugins/a')).body.plugins).toEqual([])
  expect(readdirSync(world.plugins)).toEqual([])
  expect(existsSync(join(elsewhere, 'plugin.json'))).toBe(true)
  expect(await world.api('DELETE', '/api/plugins/a')).toMatchObject({ status: 404, body: { code: 'PLUGIN_UNKNOWN' } })
})

it('tells of each change in the history and through the aggregator', async () => {
  const world = createWorld()
  world.put('ear', {
    activate: `ctx.events.on('host.*', (change, { type, source }) => change?.id !== 'ear' && note([source, type, change?.version].join(' ').trim()))`,
  })
  await world.start()
  await world.install('a')
  await world.install('a', { version: '2.0.0' })
  await world.install('a', { version: '3.0.0', activate: `throw 'oops'` })
  await world.install('a', { version: '4.0.0', engines: { mortise: '^9' } })
  await world.host.rescan()
  await world.host.disable('a', { by: 'Ada' })
  await world.host.stop()
  expect(world.trace).toEqual(
    [
      'started',
      'plugin.started 1.0.0',
      'plugin.upgraded 2.0.0',
      'plugin.failed 3.0.0',
      'plugin.refused 4.0.0',
      'plugin.stopped 2.0.0',
      'stopping',
    ].map((event) => `host host.${event}`),
  )
  await world.start()
  expect((await world.api('GET', '/api/history?plugin=a')).body.history.reverse()).toMatchObject([
    { action: 'install', outcome: 'done', to: '1.0.0' },
    { action: 'upgrade', outcome: 'done', from: '1.0.0', to: '2.0.0' },
    { action: 'upgrade', outcome: 'failed', to: '3.0.0', reason: 'activate threw: oops' },
    { action: 'upgrade', outcome: 'refused', to: '4.0.0' },
    { action: 'stop', reason: 'it was disabled' },
    { action: 'disable', by: 'Ada' },
  ])
})

it('keeps the last 1,000 changes', async () => {
  const world = createWorld()
  world.put('a')
  await world.start()
  for (let n = 0; n < 1010; n++) await world.host.enable('a', { by: String(n) })
  expect(world.host.history().map(({ by }) => by)).toEqual(Array.from({ length: 1000 }, (_, n) => String(1009 - n)))
})

describe('a lazy plugin', () => {
  const top = `globalThis.lazyLoads = (globalThis.lazyLoads ?? 0) + 1`

  it('loads no code until its first requests, which all get answers', async () => {
    const world = createWorld()
    globalThis.lazyLoads = 0
    world.put('a', { lazy: true, top, requires: { base: '*' } })
    world.put('base', { lazy: true, top })
    await world.start()
    await world.install('a', { lazy: true, top, requires: { base: '*' }, version: '1.1.0' })
    expect([world.states(), globalThis.lazyLoads]).toEqual([{ a: 'idle 1.1.0', base: 'idle 1.0.0' }, 0])
    expect(await Promise.all([world.version('a'), world.version('a')])).toEqual(['1.1.0', '1.1.0'])
    expect([world.states(), globalThis.lazyLoads]).toEqual([{ a: 'active 1.1.0', base: 'active 1.0.0' }, 2])
  })

  it('hears the event that wakes it, and those after, in order', async () => {
    const world = createWorld()
    world.put('a', { lazy: { events: ['bell.*'] }, activate: `await 0; ctx.events.on('bell.rang', note)` })
    await world.start()
    world.host.events.publish('other')
    await world.host.rescan()
    expect(world.entry('a').state).toBe('idle')
    for (const n of [1, 2, 3]) world.host.events.publish('bell.rang', n)
    await expect.poll(() => world.trace).toEqual([1, 2, 3])
  })

  it('starts for a dependent: at its first services.get if it says so, otherwise before it', async () => {
    const world = createWorld()
    const activate = `ctx.services.provide(ctx.id + '.name', () => ctx.id)`
    world.put('early', { lazy: true, activate })
    world.put('late', { lazy: { services: true }, sync: true, activate })
    world.put('app', {
      requires: { early: '*', late: '*' },
      activate: `route('/use', async () => ctx.services.get('late.name'))`,
    })
    await world.start()
    expect(world.states()).toMatchObject({ early: 'active 1.0.0', late: 'idle 1.0.0' })
    expect(await world.text('/plugins/app/use')).toBe('late')
    expect([world.entry('late').state, await world.version('late')]).toEqual(['active', '1.0.0'])
  })

  it('falls back to its last good build when a new one fails on waking', async () => {
    const world = createWorld()
    world.put('a', { lazy: true })
    await world.start()
    await world.version('a')
    await world.restart()
    await world.install('a', { lazy: true, version: '2.0.0', activate: 'throw 1' })
    expect(await world.version('a')).toBe('1.0.0')
    expect(world.codes('a')).toEqual(['ACTIVATION_FAILED'])
  })
})

it('tries a new build of an idle plugin at once if services.get is what wakes it', async () => {
  const world = createWorld()
  const lazy = {
    lazy: { services: true },
    sync: true,
    activate: `ctx.services.provide('a.version', () => ctx.version)`,
  }
  world.put('a', lazy)
  world.put('b', { requires: { a: '*' }, activate: `route('/use', async () => ctx.services.get('a.version'))` })
  await world.start()
  expect(await world.text('/plugins/b/use')).toBe('1.0.0')
  await world.restart()
  await world.install('a', { ...lazy, version: '1.1.0', activate: 'throw new Error("no")' })
  expect([world.codes('a'), await world.text('/plugins/b/use')]).toEqual([['ACTIVATION_FAILED'], '1.0.0'])
  await world.restart()
  await world.install('a', { ...lazy, version: '1.2.0', members: 'migrations: { first: { up: async () => {} } }' })
  expect(await world.text('/plugins/b/use')).toBe('1.2.0')
})
