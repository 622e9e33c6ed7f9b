import { once } from 'node:events'
import { existsSync, symlinkSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { folderFlags, serve, spawnServe } from './support/cli.ts'
import { folders, pluginFiles, writeFiles } from './support/folders.ts'
import { createWorld } from './support/world.ts'

const lib = (version, works = true) => ({ version, activate: `ctx.services.provide('lib.works', () => ${works})` })
const app = (version, more = {}) => ({
  version,
  requires: { lib: '^1' },
  activate: `if (!ctx.services.get('lib.works')) throw new Error('no')`,
  ...more,
})

async function running(appKeys, options) {
  const world = createWorld(options)
  world.put('lib', lib('1.0.0'))
  world.put('app', app('1.0.0', appKeys))
  await world.start()
  await world.version('app')
  return world
}
const versions = async (world) => [await world.version('lib'), await world.version('app')]

describe.each([
  ['running', {}],
  ['lazy', { lazy: true }],
])('a %s dependent', (_kind, keys) => {
  it.each(['before', 'during', 'after'])(
    'is kept from a build that breaks it, copied in %s a restart',
    async (when) => {
      const world = await running(keys)
      if (when === 'before') await world.install('lib', lib('1.1.0', false))
      await world.host.stop()
      if (when === 'during') world.put('lib', lib('1.1.0', false))
      await world.start()
      if (when === 'after') await world.install('lib', lib('1.1.0', false))
      expect(await versions(world)).toEqual(['1.0.0', '1.0.0'])
      expect(world.codes('lib')).toEqual(['DEPENDENT_FAILED'])
    },
  )

  it('holds its dependency when their joint upgrade, made while the host was stopped, fails', async () => {
    const world = await running(keys)
    await world.host.stop()
    world.put('lib', lib('2.0.0'))
    world.put('app', app('2.0.0', { ...keys, requires: { lib: '^2' }, activate: 'throw 1' }))
    await world.start()
    expect(await versions(world)).toEqual(['1.0.0', '1.0.0'])
  })
})

it('upgrades a good dependent that was copied in together with a bad dependency', async () => {
  const world = await running()
  world.put('lib', lib('1.1.0', false))
  await world.install('app', app('1.1.0'))
  expect(await versions(world)).toEqual(['1.0.0', '1.1.0'])
})

it('tries a failed build again when its dependency is mended, even after a restart', async () => {
  const world = await running()
  await world.install('app', app('1.1.0', { activate: `ctx.services.get('lib.more')` }))
  await world.restart()
  await world.install('lib', {
    version: '1.1.0',
    activate: `${lib().activate}; ctx.services.provide('lib.more', () => 1)`,
  })
  expect(await versions(world)).toEqual(['1.1.0', '1.1.0'])
})

it('holds an upgrade while the dependent is paused for its faults', async () => {
  const activate = `ctx.events.on('go', () => { for (let n = 0; n < 5; n++) setTimeout(() => { throw 1 }) })`
  const world = await running({ activate }, { timing: { backoffMs: 300 } })
  await world.install('lib', lib('2.0.0'))
  world.host.events.publish('go')
  await expect.poll(() => world.entry('app').state).toBe('failed')
  await expect.poll(world.states).toEqual({ app: 'active 1.0.0', lib: 'active 1.0.0' })
})

it('blames the caller of a service for the rejection that it leaves unhandled', async () => {
  const place = folders()
  place.put('lib', {
    activate: `ctx.services.provide('lib.api', () => ({ async get() { throw new Error('no id') } }))`,
  })
  place.put('app', {
    requires: { lib: '*' },
    activate: `route('/go', async () => { ctx.services.get('lib.api').get(); return '' })`,
  })
  const host = await serve(place)
  await host.text('/plugins/app/go')
  await expect
    .poll(host.list)
    .toMatchObject({ plugins: [{ problems: [{ code: 'UNCAUGHT_ERROR' }] }, { id: 'lib', problems: [] }] })
})

it("does not count a neighbour's endless loop against a plugin's time", async () => {
  const world = createWorld({ timing: { activationMs: 1000 } })
  world.put('a', {
    activate: `await new Promise((done) => setTimeout(done, 300)); await require('node:fs/promises').readdir('.')`,
  })
  world.put('b', { top: 'for (;;);' })
  await world.start()
  expect(world.states()).toEqual({ a: 'active 1.0.0', b: 'failed 1.0.0' })
})

it('does not give up on a plugin that was only starting when another killed the host', async () => {
  const place = folders()
  place.put('a', { activate: 'await new Promise((done) => setTimeout(done, 400))' })
  place.put('b', { top: 'process.exit(7)' })
  for (let n = 0; n < 3; n++) expect(await spawnServe(folderFlags(place)).exited).toBe(7)
  expect((await (await serve(place)).list()).plugins).toMatchObject([{ state: 'active' }, { state: 'failed' }])
})

it('names the error that kept a start from finishing', async () => {
  const world = await running({}, { timing: { activationMs: 300 } })
  await world.install('app', {
    activate: `await new Promise(() => setTimeout(() => { throw new Error('the real cause') }))`,
  })
  expect(world.entry('app').problems).toMatchObject([
    { code: 'ACTIVATION_TIMEOUT', message: expect.stringContaining('the real cause') },
  ])
})

it('keeps a lazy plugin awake that was woken during an upgrade', async () => {
  const world = createWorld()
  world.put('lib')
  world.put('app', { lazy: true, requires: { lib: '*' } })
  await world.start()
  const upgrade = world.install('lib', { version: '1.1.0', activate: `await probe.wait('lib')` })
  await expect.poll(() => world.trace).toContain('at lib')
  await world.version('app')
  world.probe.open('lib')
  await upgrade
  expect(world.entry('app').state).toBe('active')
})

it('refuses in words a second copy that wants another host', async () => {
  const world = await running()
  await world.install('app', { folder: 'app-copy', engines: { mortise: '^2.0.0' } })
  expect(world.entry('app').problems).toMatchObject([
    { code: 'HOST_INCOMPATIBLE', severity: 'error' },
    { code: 'PASSED_OVER' },
  ])
})

it('keeps running when a versioned folder is replaced by one with a broken manifest', async () => {
  const world = createWorld()
  world.put('shop', { folder: 'shop-1.0.0' })
  await world.start()
  world.remove('shop-1.0.0')
  writeFiles(world.plugins, { 'shop-1.1.0/plugin.json': '{ "id": ' })
  await world.host.rescan()
  expect([world.states(), world.codes('shop')[0]]).toEqual([{ shop: 'active 1.0.0' }, 'MANIFEST_SYNTAX'])
})

describe('remove', () => {
  it("spares another plugin in a kept build's old folder", async () => {
    const world = createWorld()
    world.put('a', { folder: 'dist' })
    await world.start()
    world.remove('dist')
    world.put('b', { folder: 'dist' })
    await world.install('a', { version: '2.0.0' })
    await world.host.rollback('a')
    await world.host.remove('a')
    expect(world.states()).toEqual({ b: 'active 1.0.0' })
  })

  it('deletes nothing behind a linked wrapper', async () => {
    const world = createWorld()
    const outside = writeFiles(join(world.root, 'project/a'), pluginFiles('a'))
    symlinkSync(join(world.root, 'project'), join(world.plugins, 'project'))
    await world.start()
    await expect(world.host.remove('a')).rejects.toThrow('behind a link')
    expect(existsSync(join(outside, 'plugin.json'))).toBe(true)
  })
})

describe('disposal', () => {
  const dispose = `ctx.onDispose(() => note('disposed'))`

  it('waits for a hook whose client has hung up', async () => {
    const world = createWorld()
    world.put('a', {
      activate: `${dispose}
        ctx.http((app) => app.get('/', { config: { access: 'public' }, preHandler: () => probe.wait('hook') }, () => { note('handled'); return '' }))`,
    })
    await world.start()
    const client = new AbortController()
    const request = world.fetch('/plugins/a', { signal: client.signal }).catch(() => {})
    await expect.poll(() => world.trace).toContain('at hook')
    client.abort()
    await request
    await world.host.disable('a')
    world.probe.open('hook')
    await expect.poll(() => world.trace).toEqual(['at hook', 'handled', 'disposed'])
  })

  it("waits for a timer's callback that is under way", async () => {
    const world = createWorld()
    world.put('a', {
      activate: `${dispose}; setTimeout(async () => { await probe.wait('timer'); await new Promise((done) => setTimeout(done, 20)); note('done') })`,
    })
    await world.start()
    await expect.poll(() => world.trace).toContain('at timer')
    world.host.events.on('host.plugin.stopped', () => world.probe.open('timer'))
    await world.host.disable('a')
    await expect.poll(() => world.trace).toEqual(['at timer', 'done', 'disposed'])
  })

  it('does not wait for pipelined requests whose connection has gone', async () => {
    const world = createWorld({ timing: { drainMs: 600_000, requestDrainMs: 600_000 } })
    world.put('a', { activate: `${dispose}; route('/slow', async () => { await probe.wait('slow'); return '' })` })
    await world.start()
    const socket = connect(new URL(world.host.url).port, '127.0.0.1')
    socket.write('GET /plugins/a/slow HTTP/1.1\r\nhost: localhost\r\n\r\n'.repeat(3))
    await expect.poll(() => world.trace).toHaveLength(3)
    await once(socket.destroy(), 'close')
    await world.version('a')
    world.probe.open('slow')
    await world.host.disable('a')
    await expect.poll(() => world.trace).toContain('disposed')
  })
})
