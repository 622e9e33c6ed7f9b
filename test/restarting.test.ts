import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pino } from 'pino'
import { expect, it } from 'vitest'
import { openSqlite } from '../dist/host/builds/sqlite.js'
import { assembleHost } from '../dist/host/create-host.js'
import { createGuardedApp } from '../dist/host/http/guarded-app.js'
import { ROOT } from './support/folders.ts'
import { createWorld } from './support/world.ts'

it('starts first the plugin that is waited for, after its dependencies', async () => {
  const world = createWorld()
  const activate = 'note(ctx.id)'
  for (const id of 'abcdefx') world.put(id, { activate })
  world.put('y', { activate, requires: { x: '*' } })
  world.put('z', { activate, requires: { y: '*' } })
  await (await world.start()).stop()
  world.trace.length = 0

  const options = { plugins: world.plugins, data: world.data, watch: false, services: { 'host.probe': world.probe } }
  let waiting: Promise<void>
  const { host } = await assembleHost(options, (plugins) => {
    waiting = plugins.whenActive('z')
  })
  world.host = host
  await waiting
  expect(world.trace.filter((id) => 'xyzf'.includes(id))).toEqual(['x', 'y', 'z', 'f'])
  expect(world.trace.toSorted().join('')).toBe('abcdefxyz')
})

it('answers for a plugin while another is starting, is not ready until both have, and misses no copy meanwhile', async () => {
  const world = createWorld({ watch: true, timing: { rescanMs: 3_600_000, activationMs: 60_000 } })
  world.put('a-slow', { activate: `await probe.wait(probe.gate ?? 'open')` })
  world.put('b')
  world.probe.open('open')
  await world.start()

  world.probe.gate = 'shut'
  const restarting = world.restart()
  await expect.poll(() => world.trace).toContain('at shut')
  const { url } = JSON.parse(readFileSync(join(world.data, 'host.json'), 'utf8'))
  expect(await (await fetch(`${url}/plugins/b/version`)).text()).toBe('1.0.0')
  expect((await fetch(`${url}/readyz`)).status).toBe(503)
  world.put('b', { version: '1.1.0' })
  world.probe.open('shut')
  await restarting
  expect(await world.status('/readyz')).toBe(200)
  await expect.poll(() => world.version('b')).toBe('1.1.0')
  world.put('b', { version: '1.2.0' })
  await expect.poll(() => world.version('b')).toBe('1.2.0')
})

it('says the same of an unchanged build after a restart, and reads it again only for another version of the host', async () => {
  const world = createWorld()
  world.put('a', { nmae: 'A slip', optional: { b: '^2.0.0' } })
  world.put('b')
  const before = (await world.start()).list()
  expect(world.codes('a')).toEqual(['MANIFEST_UNKNOWN_KEY', 'OPTIONAL_UNMET'])
  expect((await world.restart()).list()).toEqual(before)

  const restartWithLedger = async (path, value) => {
    await world.host.stop()
    const ledger = openSqlite(join(world.data, 'ledger.sqlite'))
    ledger.prepare('UPDATE snapshots SET value = json_set(value, ?, json(?))').run(path, JSON.stringify(value))
    ledger.close()
    return world.start()
  }
  await restartWithLedger('$.inspected.reading.problems', [])
  expect(world.codes('a')).toEqual(['OPTIONAL_UNMET'])
  expect((await restartWithLedger('$.inspected.by', '0.9.0')).list()).toEqual(before)
})

it("fills Fastify's 404 router only for the first request that needs it", async () => {
  const app = createGuardedApp(() => undefined, pino({ level: 'silent' }), false)
  await app.ready()
  const { router } = app[Object.getOwnPropertySymbols(app).find(({ description }) => description === 'fastify.404')]
  expect(router.hasRoute('GET', '/*')).toBe(false)
  for (const method of ['GET', 'DELETE']) {
    expect((await app.inject({ method, url: '/nothing' })).json()).toMatchObject({ code: 'NOT_FOUND' })
  }
  expect(router.hasRoute('GET', '/*')).toBe(true)
})

it('ships the licences of the packages that are bundled into the command', () => {
  const notices = readFileSync(join(ROOT, 'dist/command/THIRD-PARTY-NOTICES.txt'), 'utf8')
  for (const name of ['fastify', 'zod', 'kysely', 'semver']) {
    expect(notices).toContain(readFileSync(join(ROOT, 'node_modules', name, 'LICENSE'), 'utf8').trim())
  }
})
