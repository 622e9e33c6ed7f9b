import { readdirSync } from 'node:fs'
import { expect, it, vi } from 'vitest'
import { describeWith, POSTGRES } from './support/programs.ts'
import { usePostgres, wireTo } from './support/servers.ts'
import { openSocket } from './support/sockets.ts'
import { AS_ADMIN, createWorld, PASSWORD, traffic } from './support/world.ts'
import { pluginZip } from './support/zips.ts'

const CREATE = `'1-notes': { up(db) { globalThis.migrated?.push(1); return db.schema.createTable('notes').addColumn('n', 'integer').execute() } }`
const RENAME = `'2-rename': { up: (db) => db.schema.alterTable('notes').renameColumn('n', 'm').execute() }`
const notes = (version, column, ...migrations) => ({
  version,
  members: `migrations: { ${migrations.join()} }`,
  activate: `
    route('/add/:n', async ({ params }) => { await ctx.db.insertInto('notes').values({ ${column}: params.n }).execute(); return params.n })
    route('/all', async () => (await ctx.db.selectFrom('notes').select('${column}').orderBy('${column}').execute()).map((row) => row.${column}))
    route('/count', async () => String(await ctx.kv.update('count', (n = 0) => n + 1)))`,
})
const [V1, V2] = [notes('1.0.0', 'n', CREATE), notes('2.0.0', 'm', CREATE, RENAME)]

const preview = async (world, id, plugin) =>
  (await world.fetch('/api/uploads', { method: 'POST', headers: AS_ADMIN, body: await pluginZip(id, plugin) })).json()
const install = (world, { id }) => world.api('POST', `/api/uploads/${id}/install`)
const upload = async (world, id, plugin) => install(world, await preview(world, id, plugin))

it('lists itself as the only host when there is no cluster', async () => {
  const world = createWorld()
  world.put('a')
  await world.start()
  const plugins = [{ id: 'a', version: '1.0.0', hash: world.host.builds('a')[0].hash, state: 'active' }]
  const { hosts } = (await world.api('GET', '/api/hosts')).body
  expect(hosts).toMatchObject([{ self: true, mortise: '1.0.0', plugins: expect.arrayContaining(plugins) }])
})

describeWith('postgresql', POSTGRES, 'hosts that share a database', () => {
  const postgres = usePostgres()
  const stateOf = (world, id) => world.states()[id]

  /** Hosts with folders of their own that hold the same plugins. `join` makes one more. */
  async function cluster(count, plugins = {}, options = {}) {
    const database = await postgres.database()
    const join = async (more = plugins, own = {}) => {
      const world = createWorld({ database, ...options, ...own })
      for (const [id, plugin] of Object.entries(more)) world.put(id, plugin)
      await world.start()
      return world
    }
    const hosts = await Promise.all(Array.from({ length: count }, () => join()))
    return Object.assign(hosts, { database, join })
  }

  it('migrate once when they start together, and take turns at a transaction', async () => {
    globalThis.migrated = []
    const hosts = await cluster(3, { a: V1, b: V1, app: { requires: { a: '*', b: '*' } } })
    expect(globalThis.migrated).toEqual([1, 1])
    const counts = await Promise.all(Array.from({ length: 30 }, (_, n) => hosts[n % 3].text('/plugins/a/count')))
    expect(counts.map(Number).sort((a, b) => a - b)).toEqual(Array.from({ length: 30 }, (_, n) => n + 1))
  })

  it('stop serving a build that is older than the data, say why, and show the difference', async () => {
    const [ahead, behind] = await cluster(2, { a: V1 })
    await behind.text('/plugins/a/add/1')
    await ahead.install('a', V2)
    expect(await behind.status('/plugins/a/count')).toBe(503)
    await expect
      .poll(() => behind.entry('a'))
      .toMatchObject({
        state: 'failed',
        problems: [{ code: 'MIGRATION_UNKNOWN', message: expect.stringContaining('"2-rename", which a 1.0.0') }],
      })
    expect((await behind.api('GET', '/plugins/a/all')).body).toMatchObject({ statusCode: 503, code: 'PLUGIN_OUTDATED' })
    const seen = async () =>
      (await ahead.api('GET', '/api/hosts')).body.hosts
        .map(({ self, plugins }) => {
          const { version, state } = plugins.find(({ id }) => id === 'a')
          return `${self} ${version} ${state}`
        })
        .sort()
    await expect.poll(seen).toEqual(['false 1.0.0 failed', 'true 2.0.0 active'])
    await behind.install('a', V2)
    expect(await behind.text('/plugins/a/all')).toBe('[1]')
  })

  it('refuse a write by an old build even before they hear of the migration', async () => {
    const hosts = await cluster(1, { a: V1 })
    await postgres.query(hosts.database, `insert into mortise_plugin_a.mortise_migrations values ('2-rename', '')`)
    expect((await hosts[0].api('GET', '/plugins/a/add/1')).body).toMatchObject({ code: 'MIGRATION_UNKNOWN' })
    expect(await postgres.query(hosts.database, 'select * from mortise_plugin_a.notes')).toEqual([])
  })

  it('are not ready, and do not start, once a newer Mortise has migrated the database', async () => {
    const hosts = await cluster(1)
    await postgres.query(hosts.database, `insert into mortise_host.mortise_migrations values ('999-future', '')`)
    await expect.poll(() => hosts[0].text('/readyz')).toContain('a newer Mortise')
    await expect(hosts.join()).rejects.toMatchObject({ code: 'DATA_TOO_NEW' })
  })

  it('share the set-up link, sessions, revocations and the count of wrong passwords', async () => {
    const [one, two] = await cluster(2)
    const key = new URL(one.host.setupPath, one.host.url).searchParams.get('key')
    const setUp = async (world, key) =>
      (await world.api('POST', '/api/setup', { key, name: 'root', password: PASSWORD }, {})).status
    expect([await setUp(two, 'guess'), await setUp(two, key), await setUp(one, key)]).toEqual([403, 200, 403])

    const headers = await one.user('ada')
    const { closed } = await openSocket(`${two.host.url}/api/shell`, headers)
    expect(await two.status('/api/tokens', { headers })).toBe(200)
    await one.api('DELETE', '/api/session', undefined, headers)
    expect(await two.status('/api/tokens', { headers })).toBe(401)
    await closed

    const signIn = async (world, password, name = 'ada') =>
      (await world.api('POST', '/api/session', { name, password }, {})).status
    const answers = []
    for (const world of [one, two, one, two, one, two]) answers.push(await signIn(world, 'wrong'))
    expect(answers).toEqual([401, 401, 401, 401, 401, 429])
    await one.api('PATCH', '/api/users/ada', { password: `${PASSWORD}!` })
    expect([await signIn(two, `${PASSWORD}!`), await signIn(two, 'wrong', 'a\0b')]).toEqual([200, 401])
  })

  it('cannot remove the last two administrators at once', async () => {
    const hosts = await cluster(2)
    for (const name of [0, 1])
      await hosts[0].api('POST', '/api/users', { name: `u${name}`, password: PASSWORD, roles: ['administrator'] })
    const answers = await Promise.all(hosts.map((world, n) => world.api('DELETE', `/api/users/u${n}`)))
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 409])
  })

  it('all take up settings, disabling, rollbacks and removal, as do one that was down and a new one', async () => {
    const members = `settings: { size: { type: 'integer', default: 1, description: 'How many.' } }`
    const sized = { members, activate: `route('/size', async () => String(ctx.settings.get().size))` }
    const hosts = await cluster(3, { sized, off: { activate: `note('off')` }, back: {}, gone: {} })
    const [one, two, down] = hosts
    for (const world of hosts) await world.install('back', { version: '2.0.0' })
    await down.host.stop()

    await one.api('PATCH', '/api/plugins/sized/settings', { size: 7 })
    await two.host.disable('off')
    await one.host.rollback('back')
    await two.host.remove('gone')
    const wanted = async (world) =>
      expect([
        await world.text('/plugins/sized/size'),
        ...['off', 'back', 'gone'].map((id) => stateOf(world, id)),
      ]).toEqual(['7', 'disabled 1.0.0', 'active 1.0.0', undefined])
    await wanted(one)
    await wanted(two)
    await down.start()
    await wanted(down)
    expect(down.trace).toEqual(['off'])
    const fresh = await hosts.join({ sized, off: {}, back: { version: '2.0.0' }, gone: {} })
    await wanted(fresh)

    await fresh.host.enable('off')
    await down.host.rollback('back', { undo: true })
    for (const world of [...hosts, fresh])
      expect(world.states()).toMatchObject({ off: 'active 1.0.0', back: 'active 2.0.0' })
  })

  it('leave alone what has been deployed to a host since an order was given', async () => {
    const hosts = await cluster(1, { gone: {}, back: {} })
    const [one] = hosts
    await upload(one, 'a', { version: '2.0.0' })
    for (const id of ['gone', 'back']) await one.host.remove(id)
    await one.install('back')
    await expect
      .poll(() => postgres.query(hosts.database, `select 1 from mortise_host.orders where plugin = 'back'`))
      .toEqual([])
    const fresh = await hosts.join({ a: { version: '3.0.0' }, gone: { version: '1.1.0' }, back: {} })
    expect(fresh.states()).toMatchObject({ a: 'active 3.0.0', gone: 'active 1.1.0', back: 'active 1.0.0' })
  })

  it('install on all an upload that one previewed and another confirmed, and on none one that fails', async () => {
    const hosts = await cluster(2, { a: {} })
    const [one, two] = hosts
    const good = await preview(one, 'a', {
      version: '2.0.0',
      extra: { 'big.bin': crypto.getRandomValues(Buffer.alloc(65_536)).toString('hex').repeat(20) },
    })
    expect([(await install(two, good)).status, (await install(one, good)).status]).toEqual([200, 404])
    expect((await upload(one, 'a', { version: '3.0.0', activate: `note('tried'); throw 1` })).status).toBe(409)
    const unwanted = await preview(one, 'b')
    expect([
      (await two.api('DELETE', `/api/uploads/${unwanted.id}`)).status,
      (await install(one, unwanted)).status,
    ]).toEqual([200, 404])

    const all = [one, two, await hosts.join({})]
    expect(await Promise.all(all.map((world) => world.version('a')))).toEqual(['2.0.0', '2.0.0', '2.0.0'])
    expect(all.map(({ trace }) => trace)).toEqual([['tried'], [], []])
  })

  it('can share one plugins folder', async () => {
    const hosts = await cluster(1, { a: V1 })
    const [one] = hosts
    const two = await hosts.join({}, { plugins: one.plugins })
    expect((await upload(one, 'a', V2)).status).toBe(200)
    expect([await two.version('a'), readdirSync(one.plugins).sort()]).toEqual(['2.0.0', ['.replaced', 'a.zip']])
    await two.host.remove('a')
    expect(one.entry('a')).toBeUndefined()
  })

  it('drop no request and lose no write when an upload migrates the data, or fails to', async () => {
    const hosts = await cluster(3, { a: V1 })
    let next = 0
    const load = traffic(() => hosts[next % 3].text(`/plugins/a/add/${next++}`), 6)
    const broken = notes('1.5.0', 'm', CREATE, RENAME, `'3-bad': { up() { throw 1 } }`)
    expect((await upload(hosts[0], 'a', broken)).status).toBe(409)
    expect((await upload(hosts[1], 'a', V2)).status).toBe(200)
    expect(hosts.map((world) => stateOf(world, 'a'))).toEqual(Array(3).fill('active 2.0.0'))
    const answers = await load.stop()
    expect(answers.filter((answer) => !/^\d+$/.test(answer))).toEqual([])
    expect(JSON.parse(await hosts[2].text('/plugins/a/all'))).toEqual(answers.map(Number).sort((a, b) => a - b))
  })

  it('serve what they can while the database is away, say so, and recover', async () => {
    const [world] = await cluster(1, { a: V1, plain: {} })
    const [known, unknown] = [await world.user('ada'), await world.user('bob')]
    await world.status('/api/tokens', { headers: known })
    await postgres.stop()
    try {
      await expect
        .poll(async () => (await world.api('GET', '/readyz')).body)
        .toEqual({ status: 'not ready', reasons: ['the database cannot be reached'] })
      expect((await world.api('GET', '/plugins/a/add/1')).body).toMatchObject({
        statusCode: 503,
        code: 'DATABASE_UNAVAILABLE',
      })
      expect(await world.text('/plugins/plain/version', { headers: unknown })).toBe('1.0.0')
      expect(await world.text('/api/me', { headers: known })).toContain('ada')
      expect(await world.status('/api/tokens', { headers: unknown })).toBe(503)
      await expect(world.host.disable('plain')).rejects.toMatchObject({ code: 'DATABASE_UNAVAILABLE' })
      await world.install('a', { ...V1, version: '1.0.1', upgrade: 'stop-first' })
      expect(await world.version('a')).toBe('1.0.1')
      await world.install('late', V1)
      expect([world.codes('late'), stateOf(world, 'plain')]).toEqual([['DATABASE_UNAVAILABLE'], 'active 1.0.0'])
    } finally {
      await postgres.start()
    }
    await expect.poll(() => world.status('/readyz')).toBe(200)
    await expect.poll(() => world.text('/plugins/late/add/2')).toBe('2')
    expect(await world.text('/plugins/a/all')).toBe('[]')
  })

  it('give up on a database that goes silent, and take up what they missed', async () => {
    const hosts = await cluster(1, { a: V1 })
    const wire = await wireTo(hosts.database)
    const cutOff = await hosts.join({ a: V1 }, { database: wire.url })
    const headers = await cutOff.user('ada')
    await cutOff.status('/api/tokens', { headers })
    wire.cut()
    const [write] = await Promise.all([
      cutOff.api('GET', '/plugins/a/add/1'),
      hosts[0].api('PATCH', '/api/users/ada', { disabled: true }),
    ])
    expect([write.status, await cutOff.status('/readyz')]).toEqual([503, 503])
    // Half a minute on, it trusts no session, since it cannot know which have been revoked.
    const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 30_000)
    const { body } = await cutOff.api('GET', '/api/tokens', undefined, headers).finally(() => clock.mockRestore())
    expect(body.message).toContain('the session or token cannot be checked')
    wire.mend()
    await expect.poll(() => cutOff.status('/api/tokens', { headers })).toBe(401)
    expect(await cutOff.text('/plugins/a/add/2')).toBe('2')
  })
})
