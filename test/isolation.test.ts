import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it, onTestFinished, vi } from 'vitest'
import { mortise, serve } from './support/cli.ts'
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

it.each([
  ['too long a frame', `Buffer.alloc(8, 255)`],
  ['a frame that is no message', `Buffer.from([0, 0, 0, 1, 7])`],
])('ends a process that writes %s to the host', async (_what, bytes) => {
  const world = createWorld({ timing: { heartbeatMs: 600_000, backoffMs: 600_000 } })
  world.put('a', isolated(`route('/write', () => void require('fs').writeSync(3, ${bytes}))`))
  await world.start()
  expect(await world.status('/plugins/a/write')).toBe(503)
  expect(world.entry('a').problems).toMatchObject([{ message: expect.stringContaining('kept for the host') }])
})

it('logs a bounded part of a flood of output, and keeps the last of it with the crash', async () => {
  const world = createWorld({ timing: { backoffMs: 600_000 } })
  const activate = `route('/print', () => void process.stderr.write('x'.repeat(5e6) + '\\n' + 'noise\\n'.repeat(50_000) + 'last words\\n', () => process.exit(1)))`
  world.put('a', isolated(activate))
  await world.start()
  await world.status('/plugins/a/print')
  await expect.poll(() => world.entry('a').problems[0]?.stack).toMatch(/last words$/)
  await expect.poll(() => world.logs.some(({ msg }) => msg.includes('were left out'))).toBe(true)
  expect(world.logs.find(({ msg }) => msg.startsWith('xx')).msg).toHaveLength(8192)
  expect(world.logs.length).toBeLessThan(10_000)
})

it('hangs up on an answer that is not HTTP, and restarts a process whose socket was deleted', async () => {
  const world = createWorld({ timing: { backoffMs: 1 } })
  const activate = `route('/raw', ({ raw, query }, reply) => void (reply.hijack(), raw.socket.end(query.text + '\\r\\n\\r\\n')))
    route('/tidy', ({ raw }, reply) => { require('fs').rmSync(process.argv.at(-1)); reply.hijack(); raw.socket.destroy() })`
  world.put('a', isolated(activate))
  await world.start()
  const status = (path) => world.status(`/plugins/a/${path}`).catch(() => 'cut')
  for (const text of ['HTTP/1.1 000 No', 'HTTP/1.1 101 Up\r\nconnection: upgrade\r\nupgrade: x', 'nonsense'])
    expect(await status(`raw?text=${encodeURIComponent(text)}`)).toBe('cut')
  expect([await status('tidy'), await status('pid')]).toEqual(['cut', 503])
  await expect.poll(() => status('pid')).toBe(200)
})

it('keeps a burst of requests waiting while its process is busy', async () => {
  const world = createWorld({ timing: { heartbeatMs: 600_000 } })
  world.put('a', isolated())
  await world.start()
  const pid = Number(await world.text('/plugins/a/pid'))
  process.kill(pid, 'SIGSTOP')
  const answers = Array.from({ length: 700 }, () => world.host.inject('/plugins/a/version'))
  await world.status('/healthz')
  process.kill(pid, 'SIGCONT')
  expect(new Set((await Promise.all(answers)).map(({ statusCode }) => statusCode))).toEqual(new Set([200]))
})

it('runs with a long TMPDIR, leaves nothing in it, and says what is wrong with a missing one', async () => {
  const world = createWorld()
  const long = join(world.root, 'long'.repeat(30))
  mkdirSync(long)
  onTestFinished(() => void vi.unstubAllEnvs())
  vi.stubEnv('TMPDIR', long)
  for (const id of ['a', 'b']) world.put(id, isolated())
  await world.start()
  expect([await world.version('a'), await world.version('b'), readdirSync(long)]).toEqual(['1.0.0', '1.0.0', []])
  vi.stubEnv('TMPDIR', join(world.root, 'none'))
  await world.install('c', isolated())
  expect(world.entry('c').problems).toMatchObject([
    { code: 'ISOLATION_IMPOSSIBLE', hint: expect.stringContaining('TMPDIR') },
  ])
})

it("does not hold a dead process against its dependent's upgrade, unless that kills the next one too", async () => {
  const world = createWorld({ timing: { backoffMs: 600_000 } })
  const top = (version, method) => ({
    version,
    requires: { a: '*' },
    activate: `await ctx.services.get('a.s').${method}()`,
  })
  world.put('a', isolated(`ctx.services.provide('a.s', () => ({ use() {}, exit: () => process.exit(1) }))`))
  world.put('top', top('1.0.0', 'use'))
  await world.start()
  await world.status('/plugins/a/exit')
  await world.install('top', top('2.0.0', 'use'))
  expect([await world.version('a'), await world.version('top')]).toEqual(['1.0.0', '2.0.0'])
  await world.install('top', top('3.0.0', 'exit'))
  expect([await world.version('a'), await world.version('top')]).toEqual(['1.0.0', '2.0.0'])
  expect(world.entry('top').problems).toMatchObject([
    { message: expect.stringContaining('the process of a has ended') },
  ])
})

it('joins two isolated plugins, whose stand-ins last as long as they are used and no longer', async () => {
  const world = createWorld()
  world.put(
    'base',
    isolated(`let open = 0
    ctx.services.provide('base.scoped', () => (open++, { use() {} }), { lifetime: 'scoped', dispose: () => open-- })
    ctx.services.provide('base.counter', () => ({ n: 0, next() { return ++this.n } }), { lifetime: 'transient' })
    ctx.services.provide('base.s', () => ({ take() {}, abort: () => AbortSignal.abort().throwIfAborted() }))
    route('/open', async () => open)`),
  )
  const activate = `const { next } = ctx.services.get('base.counter'); const s = ctx.services.get('base.s'); let kept
    require('v8').setFlagsFromString('--expose-gc')
    route('/next', async () => { const n = await next(); require('vm').runInNewContext('gc')(); return n })
    route('/keep', async ({ services }) => { await (kept = services.get('base.scoped')).use(); return '' })
    route('/late', async () => await kept.use() ?? '')
    route('/fail', async () => [await s.abort().catch(({ name }) => name), await s.take(Buffer.alloc(65 * 2 ** 20)).catch(({ code }) => code)])`
  world.put('a', isolated(activate, { requires: { base: '*' } }))
  await world.start()
  for (const n of ['1', '2', '3']) expect(await world.text('/plugins/a/next')).toBe(n)
  for (const path of ['keep', 'late']) {
    expect(await world.status(`/plugins/a/${path}`)).toBe(200)
    await expect.poll(() => world.text('/plugins/base/open')).toBe('0')
  }
  expect(await world.text('/plugins/a/fail')).toBe('["AbortError","MESSAGE_TOO_LARGE"]')
})

it('leaves the data and the running build as they were when a process dies in a migration', async () => {
  const world = createWorld()
  const first = `1: { up: (db) => db.schema.createTable('t').addColumn('n', 'integer').execute() }`
  const second = `2: { up: async (db) => { await db.schema.dropTable('t').execute(); process.exit(1) } }`
  const activate = `route('/rows', () => ctx.db.selectFrom('t').selectAll().execute())`
  world.put('a', isolated(activate, { members: `migrations: { ${first} }` }))
  await world.start()
  await world.install('a', isolated(activate, { version: '2.0.0', members: `migrations: { ${first}, ${second} }` }))
  expect([await world.version('a'), await world.text('/plugins/a/rows')]).toEqual(['1.0.0', '[]'])
  expect(world.entry('a').problems).toMatchObject([{ message: expect.stringContaining('exited with status 1') }])
})

it('does not count the end of a draining process against the build that replaced it', async () => {
  const world = createWorld()
  world.put('a', isolated(`route('/slow', async () => { await probe.wait('gate'); process.exit(1) })`))
  await world.start({ timing: { drainMs: 50 } })
  const slow = world.status('/plugins/a/slow')
  await expect.poll(() => world.trace).toContain('at gate')
  await world.install('a', isolated('', { version: '2.0.0' }))
  world.probe.open('gate')
  expect([await slow, await world.version('a'), world.codes('a')]).toEqual([503, '2.0.0', []])
})

it('shuts down in time with a process that is hung', async () => {
  const world = createWorld({ timing: { heartbeatMs: 600_000, shutdownMs: 500 } })
  world.put('a', isolated('ctx.onDispose(() => { for (;;); })'))
  await world.start()
  const pid = await world.text('/plugins/a/pid')
  await world.host.stop()
  expect(isRunning(pid)).toBe(false)
})

it("warns of a misspelt id in the config, and checks a plugin with the config's isolation", async () => {
  const world = createWorld()
  const config = join(world.root, 'mortise.config.json')
  writeFileSync(config, '{ "isolation": { "audit": "process", "reprots": "process" } }')
  world.put('audit', { activate: `ctx.events.intercept('*', () => {})` })
  world.put('reports')
  const warned = [{ code: 'PLUGIN_UNKNOWN', column: 38, hint: expect.stringContaining('"reports"') }]
  const args = ['check', world.plugins, '--load', '--config', config, '--format', 'json']
  for (const { plugins, problems } of [
    JSON.parse((await mortise(args)).stdout),
    (await world.start({ config })).list(),
  ]) {
    expect(problems).toMatchObject(warned)
    expect(plugins[0].problems).toMatchObject([{ message: expect.stringContaining('cannot intercept') }])
  }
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

it('tells whoever asks a responder whose process has ended that it has', async () => {
  const world = createWorld({ timing: { backoffMs: 60_000 } })
  world.put('a', isolated(`ctx.events.respond('a.ask', () => 'yes')`))
  const { events } = await world.start()
  await world.fetch('/plugins/a/exit')
  await expect.poll(() => world.codes('a')).not.toEqual([])
  await expect(events.request('a.ask')).rejects.toMatchObject({ code: 'PLUGIN_CRASHED' })
  await world.host.disable('a')
  await expect(events.request('a.ask')).rejects.toMatchObject({ code: 'REQUEST_UNANSWERED' })
})
