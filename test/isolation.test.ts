import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { serve } from './support/cli.ts'
import { folders } from './support/folders.ts'
import { describeWith, NATS, POSTGRES } from './support/programs.ts'
import { startNats, usePostgres } from './support/servers.ts'
import { createWorld, traffic } from './support/world.ts'

const isolated = (activate = '', keys = {}) => ({
  isolation: 'process',
  activate: `route('/pid', async () => process.pid); route('/exit', () => process.exit(3)); ${activate}`,
  ...keys,
})

/** A process that has ended, but that nobody has waited for, is still listed. */
const isRunning = (pid) => existsSync(`/proc/${pid}`) && !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))

it.each([
  ['process.exit', 'process.exit(3)', 'it exited with status 3'],
  ['a native crash', `process.kill(process.pid, 'SIGSEGV')`, 'it was ended by SIGSEGV'],
  ['filling its heap', 'for (const all = []; ; ) all.push(new Array(1e5).fill(1))', 'memory limit of 200 MB'],
  [
    'filling buffers',
    'for (const all = []; ; ) if (all.length < 60) all.push(Buffer.alloc(1e7, 1))',
    'memory limit of 200 MB',
  ],
  ['an endless loop', 'for (;;);', 'did not answer a heartbeat for 2.5 s'],
])('ends only that process after %s, tells its callers, and restarts it', async (_what, code, why) => {
  const world = createWorld({ timing: { heartbeatMs: why.includes('heartbeat') ? 2500 : 20_000, backoffMs: 300 } })
  const activate = `ctx.services.provide('a.crash', () => ({ now: () => ctx.db.transaction().execute(async () => { ${code} }) }))
    ctx.events.on('kept', (word) => ctx.kv.set('heard', word)); route('/heard', async () => await ctx.kv.get('heard') ?? '')`
  world.put('a', isolated(activate, { memoryLimit: 200 }))
  world.put('top', {
    requires: { a: '*' },
    activate: `route('/call', async () => {
      const error = await ctx.services.get('a.crash').now().catch((error) => error)
      await new Promise(setImmediate)
      ctx.events.publish('kept', 'meanwhile')
      return error.code })`,
  })
  await world.start()
  const pid = await world.text('/plugins/a/pid')
  const load = traffic(() => world.version('top'), 1)
  expect(await world.text('/plugins/top/call')).toBe('PLUGIN_CRASHED')
  expect(world.entry('a').problems).toMatchObject([{ code: 'PROCESS_ENDED', message: expect.stringContaining(why) }])
  expect(await world.status('/plugins/a/pid')).toBe(503)
  await expect.poll(() => world.text('/plugins/a/heard')).toBe('meanwhile')
  expect([new Set(await load.stop()), isRunning(pid)]).toEqual([new Set(['1.0.0']), false])
})

it('fails a plugin after five crashes in a row, with longer pauses between, until it is reloaded', async () => {
  const world = createWorld({ timing: { backoffMs: 100 } })
  world.put('a', isolated())
  await world.start()
  const hints = []
  for (let crash = 1; crash <= 5; crash++) {
    await expect.poll(() => world.status('/plugins/a/pid')).toBe(200)
    expect(await world.status('/plugins/a/exit')).toBe(503)
    await expect.poll(() => world.host.history('a').filter(({ outcome }) => outcome === 'failed')).toHaveLength(crash)
    hints.push(world.logs.findLast(({ problems }) => problems).problems[0].hint)
  }
  expect(hints.slice(0, 4).map((hint) => /after (\d+)/.exec(hint)[1])).toEqual(['100', '200', '400', '800'])
  await expect.poll(() => world.entry('a').state).toBe('failed')
  expect(world.codes('a')).toContain('TOO_MANY_CRASHES')
  await world.host.reload('a')
  expect(await world.version('a')).toBe('1.0.0')
})

it('forgives the crashes of a plugin that has since run well', async () => {
  const world = createWorld({ timing: { backoffMs: 1 } })
  world.put('a', isolated('setTimeout(() => process.exit(1), 400)'))
  await world.start()
  await expect
    .poll(() => world.host.history('a').filter(({ outcome }) => outcome === 'failed').length, { timeout: 50_000 })
    .toBeGreaterThan(5)
  expect(world.entry('a').state).toBe('active')
})

it.each([
  ['exits', { activate: 'process.exit(1)' }, 'PROCESS_ENDED'],
  ['loops for ever', { top: 'for (;;);' }, 'ACTIVATION_TIMEOUT'],
])('keeps the running build when a new one %s as it starts', async (_what, build, code) => {
  const world = createWorld({ timing: { activationMs: 6000 } })
  world.put('a', isolated())
  await world.start()
  await world.install('a', isolated('', { version: '2.0.0', ...build }))
  expect([await world.version('a'), world.codes('a')]).toEqual(['1.0.0', [code]])
})

it('says why a value, a property or an interceptor cannot cross', async () => {
  const world = createWorld()
  world.put('base', {
    activate: `ctx.services.provide('base.s', () => ({ size: 1, take() {}, give: () => () => {} }))`,
  })
  const attempts = [
    's.take(() => {})',
    's.give()',
    's.size()',
    's.size + 1',
    `ctx.events.intercept('*', () => {})`,
    `ctx.extensions.add('b.x', { run() {} })`,
  ]
  const activate = `const s = ctx.services.get('base.s'); route('/try', () => Promise.all([${attempts.map((code) => `async () => ${code}`)}].map((run) => run().catch((error) => error.message))))`
  world.put('a', isolated(activate, { requires: { base: '*' } }))
  await world.start()
  expect(JSON.parse(await world.text('/plugins/a/try')).map((message) => message.split(/ cannot /)[0])).toEqual([
    'an argument of base.s.take',
    'what base.s.give returned',
    '"size" of base.s',
    '"size" of base.s',
    'an isolated plugin',
    'a contribution to b.x',
  ])
})

it("follows the operator's word, live, and gives a child none of the host's secrets", async () => {
  const place = folders()
  const config = join(place.root, 'mortise.config.json')
  place.put('a', { activate: `route('/pid', async () => process.pid); route('/env', async () => process.env)` })
  writeFileSync(config, '{}')
  const host = await serve(place, ['--config', config], { env: { CLOUD_KEY: 'secret', REGION: 'north' } })
  expect(Number(await host.text('/plugins/a/pid'))).toBe(host.pid)
  writeFileSync(config, '{ "isolation": { "a": { "env": ["REGION"] } } }')
  await expect.poll(async () => Number(await host.text('/plugins/a/pid'))).not.toBe(host.pid)
  const env = JSON.parse(await host.text('/plugins/a/env'))
  expect([env.REGION, env.CLOUD_KEY, env.MORTISE_ADMIN_TOKEN]).toEqual(['north', undefined, undefined])
  const pid = await host.text('/plugins/a/pid')
  expect([await host.kill('SIGTERM'), isRunning(pid)]).toEqual([0, false])
})

it('leaves no child behind after kill -9, even one in an endless loop, or its own children', async () => {
  const place = folders()
  const activate = `route('/hang', async () => {
    setTimeout(() => { for (;;); }, 50)
    return [process.pid, require('child_process').spawn('sleep', ['60']).pid] })`
  place.put('a', isolated(activate))
  const host = await serve(place)
  const pids = JSON.parse(await host.text('/plugins/a/hang'))
  expect(pids.map(isRunning)).toEqual([true, true])
  await host.kill('SIGKILL')
  await expect.poll(() => pids.map(isRunning)).toEqual([false, false])
})

describeWith('postgresql nats-server', POSTGRES && NATS, 'in a cluster', () => {
  const postgres = usePostgres()

  it('shares its data, events, groups and requests with other hosts', async () => {
    const shared = { database: await postgres.database(), nats: (await startNats()).url }
    const members = `migrations: { 1: { up: (db) => db.schema.createTable('t').addColumn('id', 'integer', (c) => c.primaryKey()).addColumn('how', 'text').execute() } }`
    const activate = `const Rang = { id: 'a.rang', reach: 'cluster' }
      const note = (how) => () => ctx.db.insertInto('t').values({ how }).execute()
      ctx.events.on(Rang, note('each'))
      ctx.events.on(Rang, note('one'), { group: 'g' })
      route('/ring', async () => [await ctx.events.publishAndWait(Rang), await ctx.events.request('far.name')])
      route('/rows', async () => (await ctx.db.selectFrom('t').select('how').orderBy('how').execute()).map(({ how }) => how).join())`
    const [near, far] = [createWorld(shared), createWorld(shared)]
    for (const world of [near, far]) world.put('a', isolated(`{ ${activate} }`, { members }))
    far.put('far', isolated(`ctx.events.respond('far.name', () => 'far')`))
    await Promise.all([near.start(), far.start()])
    expect(await near.text('/plugins/a/ring')).toBe('[[],"far"]')
    await expect.poll(() => far.text('/plugins/a/rows')).toBe('each,each,one')
  })
})
