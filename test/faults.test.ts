import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { folderFlags, serve, spawnServe } from './support/cli.ts'
import { folders } from './support/folders.ts'
import { createWorld } from './support/world.ts'

it('traces uncaught errors and rejections to their plugin, and goes on', async () => {
  const place = folders()
  const faults = {
    timer: `setTimeout(() => { throw 'from timer' })`,
    callback: `require('node:fs').stat('.', () => { throw new Error('from callback') })`,
    rejection: `Promise.reject(new Error('from rejection'))`,
    nameless: `process.nextTick(() => { throw 'from nowhere' })`,
  }
  for (const [id, fault] of Object.entries(faults))
    place.put(id, { activate: `route('/go', async () => { ${fault}; return '' })` })
  const host = await serve(place)
  for (const id of Object.keys(faults)) await host.text(`/plugins/${id}/go`)
  const traced = (id) => ({
    id,
    state: 'active',
    problems: [{ code: 'UNCAUGHT_ERROR', message: `an uncaught error: from ${id}` }],
  })
  await expect.poll(host.list).toMatchObject({
    plugins: [traced('callback'), { id: 'nameless', problems: [] }, traced('rejection'), traced('timer')],
    problems: [{ code: 'UNTRACED_ERROR', message: expect.stringContaining('from nowhere') }],
  })
})

it('shuts down in order after an untraced error, if told to', async () => {
  const place = folders()
  place.put('a', {
    activate: `ctx.onDispose(() => ctx.log.info('disposed')); route('/go', async () => { Promise.reject('x'); return '' })`,
  })
  const host = await serve(place, ['--untraced-errors', 'shutdown'])
  await host.text('/plugins/a/go')
  expect(await host.exited).toBe(1)
  expect(host.logs).toContainEqual(expect.objectContaining({ plugin: 'a', msg: 'disposed' }))
})

it('stops a plugin that keeps faulting, restarts it with backoff, and takes a new build at once', async () => {
  const world = createWorld({ timing: { backoffMs: 50 } })
  const faulty = { activate: `note('start'); setInterval(async () => { throw new Error('again') }, 1)` }
  world.put('a', faulty)
  world.put('b')
  await world.start()
  const pauses = () =>
    world.host
      .history('a')
      .flatMap(({ outcome, reason }) => (outcome === 'failed' ? /restarts in (\d+ ms)/.exec(reason)?.[1] : []))
      .reverse()
  await expect.poll(() => pauses().slice(0, 3)).toEqual(['50 ms', '100 ms', '200 ms'])
  expect(await world.version('b')).toBe('1.0.0')

  await world.restart({ timing: { backoffMs: 600_000 } })
  await expect.poll(() => world.entry('a').state).toBe('failed')
  expect(await world.status('/plugins/a/version')).toBe(503)
  await world.install('a', { version: '1.0.1' })
  expect(world.entry('a')).toMatchObject({ state: 'active', problems: [] })
})

describe('SIGTERM', () => {
  it('finishes requests, closes streams, disposes dependents first past a hang, and exits 0', async () => {
    const place = folders()
    const dispose = `ctx.onDispose(() => ctx.log.info('disposed'))`
    place.put('base', { activate: dispose })
    place.put('app', {
      requires: { base: '*' },
      activate: `${dispose}
        ctx.onDispose(() => new Promise(() => {}))
        route('/stream', (_request, reply) => { reply.hijack().raw.writeHead(200).write('open') })
        route('/slow', () => new Promise((done) => { ctx.log.info('slow'); ctx.events.on('host.stopping', () => { setTimeout(done, 100, 'answered') }) }))`,
    })
    const host = await serve(place)
    const stream = (await fetch(`${host.url}/plugins/app/stream`)).text().catch(() => 'cut')
    const slow = host.text('/plugins/app/slow')
    await expect.poll(() => host.logs.at(-1).msg).toBe('slow')
    expect(await host.kill('SIGTERM')).toBe(0)
    expect([await slow, await stream]).toEqual(['answered', 'cut'])
    expect(host.logs.filter(({ msg }) => msg === 'disposed').map(({ plugin }) => plugin)).toEqual(['app', 'base'])
  })

  it('stops a host that is still starting', async () => {
    const place = folders()
    place.put('a', {
      activate: `ctx.onDispose(() => ctx.log.info('disposed')); ctx.log.info('stuck'); await new Promise(() => {})`,
    })
    const host = spawnServe([...folderFlags(place), '--drain-timeout', '100'])
    await expect.poll(() => host.logs.at(-1)?.msg).toBe('stuck')
    expect(await host.kill('SIGTERM')).toBe(0)
    expect(host.logs.map(({ msg }) => msg)).toContain('disposed')
  })
})

describe('after kill -9', () => {
  it.each(['overlap', 'stop-first'])('in the middle of a %s upgrade, the last good build runs', async (upgrade) => {
    const place = folders()
    const marker = join(place.root, 'killed')
    place.put('a', { upgrade })
    const first = await serve(place)
    place.put('a', {
      upgrade,
      version: '2.0.0',
      activate: `ctx.log.info('staged'); if (require('fs').existsSync(${JSON.stringify(marker)})) throw 1; await new Promise(() => {})`,
    })
    await expect.poll(() => first.logs.at(-1).msg).toBe('staged')
    await first.kill('SIGKILL')
    writeFileSync(marker, '')
    const second = await serve(place)
    expect(await second.entry('a')).toMatchObject({
      state: 'active',
      version: '1.0.0',
      problems: [{ code: 'ACTIVATION_FAILED' }],
    })
    expect(await second.text('/plugins/a/version')).toBe('1.0.0')
  })

  it('at any moment, a build at least as new as the last one seen is running', async () => {
    const place = folders()
    place.put('a')
    let seen = 0
    for (let round = 1; round <= 8; round++) {
      const host = await serve(place)
      const minor = Number((await host.text('/plugins/a/version')).split('.')[1])
      expect(minor).toBeGreaterThanOrEqual(seen)
      place.put('a', { version: `1.${round}.0` })
      const applied = host.rescan().then(
        () => round,
        () => minor,
      )
      await new Promise((done) => setTimeout(done, round * 9))
      await host.kill('SIGKILL')
      seen = await applied
      place.put('a', { version: '9.0.0', code: `throw ${round}` })
    }
  })

  it('a build that keeps killing the host is given up on', async () => {
    const place = folders()
    place.put('a')
    await (await serve(place)).kill('SIGTERM')
    place.put('a', { version: '2.0.0', top: `process.kill(process.pid, 'SIGKILL')` })
    for (let n = 0; n < 3; n++) expect(await spawnServe(folderFlags(place)).exited).toBe('SIGKILL')
    const host = await serve(place)
    expect(await host.entry('a')).toMatchObject({
      state: 'active',
      version: '1.0.0',
      problems: [{ code: 'START_INTERRUPTED' }],
    })
    await host.kill('SIGTERM')
    expect(existsSync(join(place.data, 'host.json'))).toBe(false)
  })
})
