import { once } from 'node:events'
import { createTestHost } from 'mortise/testing'
import { describe, expect, it, onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import { pluginFiles, ROOT, tempDir, withUi, writeFiles } from './support/folders.ts'
import { AS_ADMIN, createWorld, traffic } from './support/world.ts'

const WEBSOCKET = JSON.stringify(`${ROOT}node_modules/@fastify/websocket/index.js`)
const ZOD = JSON.stringify(`${ROOT}node_modules/zod/index.cjs`)

// The same plugin code in both places. `say` tells the test something by an event.
describe.each(['none', 'process'])('a plugin with isolation "%s"', (isolation) => {
  const plugin = ({ activate = '', ...keys } = {}) => ({
    isolation,
    ...keys,
    activate: `const say = (what) => ctx.events.publish('said', what); ${activate}`,
  })
  async function worldWith(options, others = {}, hostOptions = {}) {
    const world = createWorld(hostOptions)
    const said = []
    for (const [id, other] of Object.entries(others)) world.put(id, other)
    const host = await world.start({
      plugins: [
        world.plugins,
        {
          manifest: { id: '0', version: '1.0.0' },
          activate: (ctx) => ctx.events.on('said', (what) => said.push(what)),
        },
      ],
    })
    await world.install('a', plugin(options))
    const json = async (path, init) => (await world.fetch(`/plugins/${path}`, init)).json()
    return { world, host, said, json }
  }

  it('serves routes, bodies, streams and sockets, to those who may have them', async () => {
    const { world, json } = await worldWith({
      permissions: { 'a.read': 'Read.' },
      activate: `ctx.http(async (app) => {
        await app.register(require(${WEBSOCKET}))
        const READ = { config: { access: 'a.read' } }
        app.post('/echo/:x', READ, async ({ body, params, query, ip, caller, services }, reply) => reply.code(201).header('set-cookie', ['a=1', 'b=2'])
          .send({ size: body.text.length, params, query, ip, who: services.get('host.user').name, may: [caller.can('a.read'), caller.can('a.edit')] }))
        app.get('/stream', READ, (_request, reply) => void reply.hijack().raw.writeHead(200).write('first'))
        app.get('/socket', { ...READ, websocket: true }, (socket) => socket.on('message', (text) => socket.send('re ' + text)))
      })`,
    })
    const headers = await world.user('ada', ['a.read'])
    const post = (more) =>
      world.fetch('/plugins/a/echo/%C3%A9?q=1', {
        method: 'POST',
        headers: { 'content-type': 'application/json', ...more },
        body: JSON.stringify({ text: 'x'.repeat(500_000) }),
      })
    const answer = await post(headers)
    expect([answer.status, answer.headers.getSetCookie()]).toEqual([201, ['a=1', 'b=2']])
    expect(await answer.json()).toMatchObject({
      size: 500_000,
      params: { x: 'é' },
      query: { q: '1' },
      ip: '127.0.0.1',
      who: 'ada',
      may: [true, false],
    })
    const forged = {
      'x-mortise-origin': btoa(JSON.stringify({ identity: { key: 9, active: true, permissions: 'all' } })),
    }
    expect([
      (await post(forged)).status,
      (await post(await world.user('bob'))).status,
      (await json('a/none')).statusCode,
    ]).toEqual([401, 403, 404])
    expect((await world.host.inject('/plugins/a/version')).body).toBe('1.0.0')

    const reader = (await world.fetch('/plugins/a/stream', { headers })).body.getReader()
    expect(Buffer.from((await reader.read()).value).toString()).toBe('first')
    const socket = new WebSocket(`${world.host.url}/plugins/a/socket`, { headers })
    await once(socket, 'open')
    socket.send('hello')
    expect(String((await once(socket, 'message'))[0])).toBe('re hello')
    const ends = [reader.read().catch(() => 'cut'), once(socket, 'close').then(() => 'closed')]
    await world.api('PUT', '/api/roles/ada', { permissions: [] })
    expect(await Promise.all(ends)).toEqual(['cut', 'closed'])
  })

  it('logs an error that has a name of its own', async () => {
    const { world } = await worldWith({
      activate: `ctx.log.warn({ err: Object.assign(new Error('gone'), { name: 'NotFound' }) }, 'it is logged')`,
    })
    await expect
      .poll(() => world.logs.find(({ msg }) => msg === 'it is logged')?.err)
      .toMatchObject({ message: 'gone' })
    expect(world.codes('a')).toEqual([])
  })

  it('has its echo with another plugin cut', async () => {
    const { world, host } = await worldWith(
      { activate: `ctx.events.on('b.pong', () => ctx.events.publish('a.ping'))` },
      { b: { activate: `ctx.events.on('a.ping', () => { note('ping'); ctx.events.publish('b.pong') })` } },
    )
    host.events.publish('a.ping')
    await expect.poll(() => [...world.codes('a'), ...world.codes('b')]).toEqual(['EVENT_LOOP'])
    expect(world.trace).toHaveLength(50)
  })

  it.each([
    ['a query', `sql.execute(); db.schema.createTable('t').addColumn('n', 'text').execute()`],
    ['a loop', `[1, 2].forEach(async () => { await null; await sql.execute() })`],
    ['a transaction', `db.transaction().execute(async () => {})`],
  ])('fails a migration that does not await %s', async (_what, code) => {
    const { world } = await worldWith({})
    const up = `async up(db) { const sql = db.schema.createTable('t').addColumn('n', 'text'); ${code} }`
    await world.install('a', plugin({ version: '2.0.0', members: `migrations: { first: { ${up} } }` }))
    expect(world.entry('a')).toMatchObject({ version: '1.0.0', problems: [{ code: 'MIGRATION_FAILED' }] })
    expect(world.entry('a').problems[0].message).toContain('an "await" is missing')
    await world.install(
      'a',
      plugin({ version: '2.0.1', members: `migrations: { first: { ${up.replace(code, 'await sql.execute()')} } }` }),
    )
    expect(await world.version('a')).toBe('2.0.1')
  })

  it('refuses a body unread, sends long headers, and hangs up when it wants to', async () => {
    const { world } = await worldWith({
      activate: `ctx.http((app) => void app.post('/small', { config: { access: 'public' }, bodyLimit: 10 }, async () => ''))
        route('/long', async (_request, reply) => reply.header('x-long', 'x'.repeat(20_000)).send(''))
        route('/cut', (_request, reply) => void reply.hijack().raw.destroy())`,
    })
    const post = { method: 'POST', url: '/plugins/a/small', body: { text: 'x'.repeat(2_000_000) } }
    for (let round = 0; round < 10; round++) expect((await world.host.inject(post)).statusCode).toBe(413)
    expect((await world.host.inject('/plugins/a/long')).headers['x-long']).toHaveLength(20_000)
    await expect(world.fetch('/plugins/a/cut')).rejects.toThrow('fetch failed')
  })

  it('publishes, hears, waits, asks and answers', async () => {
    const { world, host, said, json } = await worldWith(
      {
        activate: `const { events } = ctx
        const Order = { id: 'a.order', schema: require(${ZOD}).number(), expose: { publish: 'a.order' } }
        events.publish('said', 'activating')
        events.on('x.*', (payload, { type, source }) => say([type, source, payload]), { once: true })
        events.on('bad', () => { throw Object.assign(new Error('no'), { code: 'NO' }) })
        events.on(Order, (n, { user }) => say([n, user.name]))
        events.respond('a.double', (n, { source }) => [n * 2, source])
        let own = 0
        events.on('a.own', () => own++)
        route('/own', async () => { events.publish('a.own'); const atOnce = own; await events.publishAndWait('a.own'); return [atOnce, own] })
        route('/ask', async () => [await events.request('other.name'), await events.request('none').catch((error) => error.code),
          (await events.publishAndWait('other.bad')).map(({ plugin, error }) => plugin + ' ' + error.message), events.hasListeners('said'), events.hasListeners('none')])`,
      },
      {
        other: {
          activate: `ctx.events.respond('other.name', () => 'other'); ctx.events.on('other.bad', () => Promise.reject(new Error('broke')))`,
        },
      },
    )
    for (const type of ['x.one', 'x.two']) host.events.publish(type, new Map([[1, new Date(0)]]))
    expect(await host.events.publishAndWait('bad')).toMatchObject([
      { plugin: 'a', error: { code: 'NO', stack: expect.stringContaining('index.cjs') } },
    ])
    expect(await host.events.request('a.double', 4)).toEqual([8, 'host'])
    expect([await json('a/own'), await json('a/ask')]).toEqual([
      [1, 2],
      ['other', 'REQUEST_UNANSWERED', ['other broke'], true, false],
    ])
    const order = async (payload) => (await world.api('POST', '/api/events', { type: 'a.order', payload })).status
    expect([await order('one'), await order(1)]).toEqual([400, 200])
    await expect
      .poll(() => said)
      .toEqual(['activating', ['x.one', 'host', new Map([[1, new Date(0)]])], [1, '(admin token)']])
    expect(world.entry('a').problems).toMatchObject([
      { message: 'its handler for bad failed: no', file: 'a/index.cjs' },
    ])
  })

  it('uses and provides services of each lifetime, with their users and their errors', async () => {
    const counter = (id) => `let made = 0
      for (const lifetime of ['singleton', 'scoped', 'transient'])
        ctx.services.provide('${id}.' + lifetime, (scope) => {
          const [serial, user] = [++made, lifetime === 'scoped' && scope.get('host.user')]
          return { read: async (...args) => [serial, user?.name, ...args], fail() { throw Object.assign(new RangeError('no'), { code: 'NO' }) } }
        }, { lifetime, dispose: () => ctx.events.publish('said', 'disposed ${id}.' + lifetime) })`
    const user = (id) => `ctx.http((app) => app.get('/use', async ({ services }) => {
        const reads = []
        for (const name of ['singleton', 'singleton', 'scoped', 'scoped', 'transient', 'transient']) reads.push((await services.get('${id}.' + name).read(0)).join())
        const thrown = await (async () => services.get('${id}.singleton').fail())().catch(({ name, code, stack }) => [name, code, stack.includes('index.cjs')])
        const refusal = (id) => { try { services.get(id) } catch (error) { return error.code } }
        return [reads, thrown, refusal('${id}.none'), refusal('stranger.x'), services.find('${id}.none') ?? null]
      }))`
    const { world, said, json } = await worldWith(
      { requires: { base: '*' }, activate: `${counter('a')}; ${user('base')}` },
      { base: { activate: counter('base') } },
    )
    await world.install('top', { requires: { a: '*' }, activate: user('a') })
    for (const id of ['a', 'top']) {
      expect(await json(`${id}/use`, { headers: AS_ADMIN })).toEqual([
        ['1,,0', '1,,0', '2,(admin token),0', '2,(admin token),0', '3,,0', '4,,0'],
        ['RangeError', 'NO', true],
        'SERVICE_UNKNOWN',
        'SERVICE_UNDECLARED',
        null,
      ])
    }
    await expect
      .poll(() => said.toSorted())
      .toEqual(
        ['a', 'base'].flatMap((id) => ['scoped', 'transient', 'transient'].map((name) => `disposed ${id}.${name}`)),
      )
  })

  it('keeps data through migrations, units of work and a refused upgrade', async () => {
    const first = `1: { up: (db) => db.schema.createTable('t').addColumn('n', 'integer').execute() }`
    const activate = `route('/add', async ({ services, query }) => {
        const work = services.get('host.work')
        await work.run(async () => { await work.db.insertInto('t').values({ n: 1 }).execute(); if (query.fail) throw new Error('undone') }).catch(() => {})
        return [await ctx.kv.update('calls', (n = 0) => n + 1), await ctx.db.selectFrom('t').selectAll().execute()]
      })`
    const { world, json } = await worldWith({ members: `migrations: { ${first} }`, activate })
    await json('a/add')
    const members = `migrations: { ${first}, 2: { up: (db) => db.schema.alterTable('t').addColumn('m', 'text').execute() } }`
    await world.install('a', plugin({ version: '2.0.0', members, activate: `throw new Error('late')` }))
    expect([await json('a/add?fail=1'), world.codes('a')]).toEqual([[2, [{ n: 1 }]], ['ACTIVATION_FAILED']])
    await world.install('a', plugin({ version: '2.0.1', members, activate }))
    expect(await json('a/add')).toEqual([3, Array(2).fill({ n: 1, m: null })])
  })

  it('has settings, extension points, a log and wires', async () => {
    const wires = [{ event: 'a.rang', service: 'a.book', method: 'note' }]
    const { world, said } = await worldWith(
      {
        members: `settings: { key: { type: 'string', secret: true, default: 'the first secret', description: '' } }`,
        activate: `ctx.log.warn({ n: 1, err: new RangeError('far') }, 'the key is %s', ctx.settings.get().key)
        ctx.settings.onChange(({ key }, before) => say([key, before.key]))
        ctx.extensions.add('a.items', 'own')
        say(ctx.extensions.list('a.items'))
        ctx.extensions.watch('a.items', say)
        ctx.services.provide('a.book', () => ({ note: say }))
        route('/ring', async () => ctx.events.publish('a.rang', 'wired') ?? '')`,
      },
      {},
      { config: { wires } },
    )
    await world.install('b', { activate: `ctx.extensions.add('a.items', { from: 'b' }, { priority: 1 })` })
    await world.api('PATCH', '/api/plugins/a/settings', { key: 'the second secret' })
    await expect.poll(() => said).toHaveLength(3)
    await world.text('/plugins/a/ring')
    await expect
      .poll(() => said)
      .toEqual([['own'], [{ from: 'b' }, 'own'], ['the second secret', 'the first secret'], 'wired'])
    expect(world.logs).toContainEqual(
      expect.objectContaining({
        plugin: 'a',
        level: 40,
        n: 1,
        err: expect.objectContaining({ type: 'RangeError' }),
        msg: 'the key is [secret]',
      }),
    )
    expect(world.host.list().problems).toEqual([])
  })

  it('has views, menus and dialogs', async () => {
    const files = pluginFiles(
      'a',
      withUi(
        '',
        plugin({
          activate: `const pick = (view) => ({ choose: command({ run: () => view.close('picked by ' + view.user.name) }) })
        ctx.views.add({ id: 'pick', title: 'Pick', view: 'V', viewModel: pick })
        ctx.views.add({ id: 'main', title: 'Main', view: 'V', viewModel: ({ local, dialogs, onDispose }) => {
          const [text, shown] = [input(''), signal('')]
          local.on('a.menu', (word) => { shown.value = word })
          onDispose(() => say('closed'))
          return { text, shown, locked: command({ access: 'a.edit', run() {} }),
            go: command({ run: async () => { shown.value = [text.value, await dialogs.show(pick), await dialogs.confirm('Sure?')].join(); dialogs.notify('Done.') } }) }
        } })
        ctx.commands.add({ id: 'menu', title: 'Menu', run: ({ send }) => send('a.menu', 'sent') })`,
        }),
      ),
    )
    const host = await createTestHost({
      plugins: [writeFiles(tempDir(), files)],
      dialogs: { confirm: async () => true },
    })
    onTestFinished(() => host.stop())
    const user = await host.as({ name: 'ada' })
    const { model, close } = await user.open('a.main')
    model.text.value = 'typed'
    const going = model.go()
    await (await user.nextDialog()).model.choose()
    expect([await going, model.shown.value, model.locked.enabled, await model.locked()]).toEqual([
      true,
      'typed,picked by ada,true',
      false,
      false,
    ])
    expect(user.notices[0].message).toBe('Done.')
    await user.menu('a.menu')
    await expect.poll(() => model.shown.value).toBe('sent')
    close()
    await expect.poll(() => host.recorded('said')).toHaveLength(1)
  })

  it.each(['overlap', 'stop-first'])(
    'upgrades (%s) under load with no request failed and each event heard once',
    async (upgrade) => {
      const activate = `ctx.events.on('tick', say); ctx.events.on('a.own', say); ctx.onDispose(() => say('disposed ' + ctx.version))
      ctx.services.provide('a.v', () => ({ get: () => ctx.version }))
      route('/work', async ({ query }) => { await new Promise((done) => setTimeout(done, 2)); ctx.events.publish('a.own', query.n); return ctx.version })`
      const { world, host, said } = await worldWith({ upgrade, activate })
      await world.install('top', {
        requires: { a: '*' },
        activate: `route('/v', async () => ctx.services.get('a.v').get())`,
      })
      const sent = []
      const next = () => String(sent[sent.push(String(sent.length)) - 1])
      const load = traffic(async () => {
        host.events.publish('tick', next())
        return `${await world.text(`/plugins/a/work?n=${next()}`)} ${await world.text('/plugins/top/v')}`
      })
      const broken = [
        { code: 'module.exports = {' },
        { activate: `ctx.events.on('tick', say); say('never'); throw new Error('bad')` },
        { activate: `route('/version', () => 1)` },
      ]
      for (const build of broken) await world.install('a', plugin({ upgrade, version: '9.0.0', ...build }))
      expect(world.entry('a')).toMatchObject({
        state: 'active',
        version: '1.0.0',
        problems: [{ code: 'ROUTES_FAILED' }],
      })
      await world.install('a', plugin({ upgrade, activate, version: '2.0.0' }))
      await expect.poll(() => load.answers.at(-1)).toBe('2.0.0 2.0.0')
      expect((await load.stop()).filter((answer) => !/^[12]\.0\.0 [12]\.0\.0$/.test(answer))).toEqual([])
      await expect.poll(() => said.filter((word) => !word.startsWith('disposed')).sort()).toEqual(sent.sort())
      expect(said).toContain('disposed 1.0.0')
    },
  )

  it('keeps a command that is given while it is stopped for an upgrade', async () => {
    const activate = `ctx.views.add({ id: 'v', title: 'V', view: 'V', viewModel: () => ({ go: command({ run: () => say(ctx.version) }) }) })`
    const build = (version, before = '') =>
      writeFiles(
        tempDir(),
        pluginFiles('a', withUi('', plugin({ version, upgrade: 'stop-first', activate: before + activate }))),
      )
    const gate = { wait: () => new Promise((open) => Object.assign(gate, { open })) }
    const host = await createTestHost({ plugins: [build('1.0.0')], services: { 'host.gate': gate } })
    onTestFinished(() => host.stop())
    const { model } = await (await host.as()).open('a.v')
    const upgrade = host.upgrade(build('2.0.0', `await ctx.services.get('host.gate').wait();`))
    await expect.poll(() => gate.open).toBeDefined()
    const going = model.go()
    await new Promise(setImmediate)
    gate.open()
    await upgrade
    expect([await going, host.recorded('said')]).toMatchObject([true, [{ payload: '2.0.0' }]])
  })

  it('is woken when it is lazy, reports an uncaught error, and is disposed in order', async () => {
    const { world, host, said } = await worldWith({
      lazy: { events: ['wake'] },
      activate: `ctx.events.on('wake', () => { setTimeout(() => { throw new Error('stray') }) })
        ctx.signal.addEventListener('abort', () => say('aborted'))
        ctx.onDispose(async () => say(await ctx.kv.get('k')))
        ctx.onDispose(async () => { await ctx.kv.set('k', 'stored'); say('newest') })`,
    })
    expect(world.entry('a').state).toBe('idle')
    host.events.publish('wake')
    await expect
      .poll(() => world.entry('a'))
      .toMatchObject({ state: 'active', problems: [{ code: 'UNCAUGHT_ERROR', file: 'a/index.cjs' }] })
    await host.disable('a')
    await expect.poll(() => said).toEqual(['aborted', 'newest', 'stored'])
  })
})
