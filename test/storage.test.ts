import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { sql } from 'kysely'
import { describe, expect, it } from 'vitest'
import { openSqlite } from '../dist/host/builds/sqlite.js'
import { unitOfWork } from '../plugin-sdk/index.ts'
import { mortise, serve } from './support/cli.ts'
import { folders } from './support/folders.ts'
import { hostOf, PUBLIC } from './support/objects.ts'
import { describeWith, POSTGRES } from './support/programs.ts'
import { usePostgres } from './support/servers.ts'
import { createWorld, traffic } from './support/world.ts'

const CREATE = `'1-notes': { up: (db) => db.schema.createTable('notes').addColumn('n', 'integer').execute() }`
const widen = (more = '') => `'2-wider': { async up(db) {
  await db.schema.alterTable('notes').addColumn('wide', 'text').execute()
  await db.updateTable('notes').set({ wide: 'yes' }).execute()
  ${more} } }`
const notes = (version, migrations, more = '') => ({
  version,
  members: `migrations: { ${migrations.join()} }`,
  activate: `
    route('/add/:n', async ({ params }) => { await ctx.db.insertInto('notes').values({ n: Number(params.n) }).execute(); return params.n })
    route('/all', () => ctx.db.selectFrom('notes').selectAll().orderBy('n').execute())
    ${more}`,
})
const table = (name) => ({
  migrations: { 1: { up: (db) => db.schema.createTable(name).addColumn('n', 'integer').execute() } },
})
const rows = async (db, name) => (await db.selectFrom(name).select('n').orderBy('n').execute()).map(({ n }) => n)

const run = (...statements) => ({
  up: async (db) => {
    for (const text of statements) await sql.raw(text).execute(db)
  },
})

describe('on SQLite', () => storageSuite(async () => ({})))

describeWith('postgresql', POSTGRES, 'on PostgreSQL', () => {
  const postgres = usePostgres()
  storageSuite(async () => ({ database: await postgres.database() }))

  it('explains a full disk and text that it cannot hold, and lets no statement spoil a shared connection', async () => {
    const world = await hostOf(
      { a: [{}, undefined, table('things')], b: undefined },
      { database: await postgres.database() },
    )
    const { db } = world.ctx.a
    await expect(sql`do $$ begin raise disk_full; end $$`.execute(db)).rejects.toMatchObject({
      code: 'DISK_FULL',
      statusCode: 507,
    })
    await expect(sql`select ${'a\0b'}`.execute(db)).rejects.toMatchObject({ code: 'TEXT_INVALID' })
    await expect(sql`select 1; commit`.execute(db)).rejects.toThrow('multiple commands')
    await sql`set search_path = nowhere`.execute(db)
    expect(await Promise.all([1, 2, 3].map(() => rows(db, 'things')))).toEqual([[], [], []])
  })

  it('starts more plugins with migrations than it has connections', async () => {
    const ids = Array.from({ length: 50 }, (_, n) => `p${n}`)
    const plugins = Object.fromEntries(ids.map((id) => [id, [{}, undefined, table('things')]]))
    const app = [{ requires: Object.fromEntries(ids.map((id) => [id, '*'])) }]
    const world = await hostOf({ ...plugins, app }, { database: await postgres.database() })
    expect(await Promise.all(ids.map((id) => rows(world.ctx[id].db, 'things')))).toEqual(ids.map(() => []))
  })
})

/** `newStorage` gives the options of a host with no data yet. */
function storageSuite(newStorage) {
  const worldOn = async (options) => createWorld({ ...options, ...(await newStorage()) })
  const hostOn = async (plugins, options) => hostOf(plugins, { ...options, ...(await newStorage()) })

  describe('migrations', () => {
    it('run once, in order, before activate', async () => {
      const world = await worldOn()
      const step = (name) => `'${name}': { up() { globalThis.migrated.push('${name}') } }`
      globalThis.migrated = []
      world.put('a', {
        members: `migrations: { ${['10-c', '2-b', '1-a'].map(step)} }`,
        activate: `globalThis.migrated.push('activate')`,
      })
      await world.start()
      await world.restart()
      expect(globalThis.migrated).toEqual(['1-a', '2-b', '10-c', 'activate', 'activate'])
    })

    it('lose no acknowledged write, and leave no trace when they or what follows them fail', async () => {
      const world = await worldOn({ timing: { migrationMs: 500 } })
      world.put('a', notes('1.0.0', [CREATE]))
      await world.start()
      let next = 0
      const load = traffic(() => world.text(`/plugins/a/add/${next++}`))
      const scribble = `await ctx.db.transaction().execute((db) => db.deleteFrom('notes').execute()); await ctx.kv.set('k', 1)`
      for (const [told, build] of [
        ['the migration "2-wider" failed: midway', notes('2.0.0', [CREATE, widen(`throw new Error('midway')`)])],
        ['did not finish within', notes('2.0.1', [CREATE, widen('await new Promise(() => {})')])],
        [
          'cannot be begun or ended',
          notes('2.0.2', [CREATE, widen(`await db.executeQuery({ sql: 'COMMIT', parameters: [] })`)]),
        ],
        ['activate threw', notes('2.0.3', [CREATE, widen()], `${scribble}; throw 1`)],
        ['routes did not register', notes('2.0.4', [CREATE, widen()], `${scribble}; route('/all', () => '')`)],
      ]) {
        await world.install('a', build)
        expect(world.entry('a')).toMatchObject({
          state: 'active',
          version: '1.0.0',
          problems: [{ message: expect.stringContaining(told) }],
        })
        expect(await world.text('/plugins/a/all')).not.toContain('wide')
      }
      await world.install('a', notes('2.1.0', [CREATE, widen()]))
      const acknowledged = (await load.stop()).map(Number).sort((a, b) => a - b)
      const all = JSON.parse(await world.text('/plugins/a/all'))
      expect(all.map(({ n }) => n)).toEqual(acknowledged)
      expect(all[0].wide).toBe('yes')
    })

    it('are undone when a dependent does not start on them', async () => {
      const world = await worldOn()
      const wide = `ctx.services.provide('a.wide', () => true)`
      world.put('a', notes('1.0.0', [CREATE]))
      world.put('app', { requires: { a: '*' }, activate: `if (ctx.services.find('a.wide')) throw 1` })
      await world.start()
      await world.text('/plugins/a/add/1')
      await world.install('a', notes('2.0.0', [CREATE, widen()], wide))
      expect([await world.text('/plugins/a/all'), await world.version('app')]).toEqual(['[{"n":1}]', '1.0.0'])
    })

    it('leave the data as it was when the process is killed in the middle', async () => {
      const place = folders()
      place.put('a', notes('1.0.0', [CREATE]))
      const flags = Object.entries(await newStorage()).flatMap(([name, value]) => [`--${name}`, value])
      const first = await serve(place, flags)
      await first.text('/plugins/a/add/1')
      place.put(
        'a',
        notes('2.0.0', [
          CREATE,
          widen(`if (process.pid === ${first.pid}) process.kill(process.pid, 'SIGKILL'); throw 1`),
        ]),
      )
      expect(await first.exited).toBe('SIGKILL')
      const second = await serve(place, flags)
      expect([await second.text('/plugins/a/version'), await second.text('/plugins/a/all')]).toEqual([
        '1.0.0',
        '[{"n":1}]',
      ])
    })

    it('refuse a build that does not know one of them, without disturbing the running one', async () => {
      const world = await worldOn()
      world.put('a', notes('1.0.0', [CREATE]))
      await world.start()
      await world.install('a', notes('2.0.0', [CREATE, widen()], `note('start')`))
      await expect(world.host.rollback('a')).rejects.toThrow('"2-wider", which a 1.0.0 does not know')
      await world.install('a', { version: '3.0.0' })
      expect(world.entry('a')).toMatchObject({ version: '2.0.0', problems: [{ code: 'MIGRATION_UNKNOWN' }] })
      expect(world.trace).toEqual(['start'])
    })

    it('can rebuild a table without losing the rows that refer to it', async () => {
      const migrations = {
        1: run(
          'create table parent (id integer primary key)',
          'create table child (n integer references parent on delete cascade)',
          'insert into parent values (1)',
          'insert into child values (1)',
        ),
        2: run(
          'create table fresh (id integer primary key, more text)',
          'insert into fresh select id, null from parent',
          'drop table parent',
          'alter table fresh rename to parent',
        ),
      }
      const { db } = (await hostOn({ a: [{}, undefined, { migrations }] })).ctx.a
      expect(await rows(db, 'child')).toEqual([1])
      await db.deleteFrom('parent').execute()
      expect(await rows(db, 'child')).toEqual([])
    })
  })

  it("opens a plugin's database on first use, apart from every other, and closes it to a stopped plugin", async () => {
    const world = await hostOn({ a: [{}, undefined, table('things')], b: undefined })
    expect(existsSync(join(world.data, 'databases/b.sqlite'))).toBe(false)
    expect((await world.ctx.a.db.introspection.getTables()).map(({ name }) => name)).toEqual([
      'mortise_migrations',
      'things',
    ])
    await expect(rows(world.ctx.b.db, 'things')).rejects.toThrow(/no such table|does not exist/)
    await expect(rows(world.ctx.b.db, 'users')).rejects.toThrow(/no such table|does not exist/)
    await world.host.disable('a')
    await expect(rows(world.ctx.a.db, 'things')).rejects.toThrow('after it had stopped')
  })

  it('keeps a transaction to itself, and explains a write that waits for its own', async () => {
    const { db } = (await hostOn({ a: [{}, undefined, table('things')] }, { timing: { transactionWaitMs: 100 } })).ctx.a
    const work = db.transaction().execute(async (inside) => {
      await inside.insertInto('things').values({ n: true }).execute()
      expect([await rows(inside, 'things'), await rows(db, 'things')]).toEqual([[1], []])
      await db.insertInto('things').values({ n: 2 }).execute()
    })
    await expect(work).rejects.toMatchObject({ code: 'DATABASE_BUSY' })
    await db.insertInto('things').values({ n: 3 }).execute()
    expect(await rows(db, 'things')).toEqual([3])
  })

  it("shares a request's unit of work among scoped services, across plugins", async () => {
    const Work = unitOfWork()
    const writer = (ctx) =>
      ctx.services.provide(
        `${ctx.id}.write`,
        (scope) => (n) => scope.get(Work).db.insertInto('things').values({ n }).execute(),
        { lifetime: 'scoped' },
      )
    const place = (services, n) =>
      services.get(Work).run(async () => {
        await services.get('orders.write')(n)
        await new Promise(setImmediate)
        await services.get(Work).run(() => services.get('stock.write')(n))
        if (n % 2) throw new Error('odd')
        return 'placed'
      })
    const orders = (ctx) =>
      writer(ctx) &&
      ctx.http((app) => app.get('/:n', PUBLIC, ({ services, params }) => place(services, Number(params.n))))
    const world = await hostOn({
      stock: [{}, writer, table('things')],
      orders: [{ requires: { stock: '*' } }, orders, table('things')],
    })
    expect(await Promise.all([1, 2, 3, 4].map((n) => world.status(`/plugins/orders/${n}`)))).toEqual([
      500, 200, 500, 200,
    ])
    await world.ctx.orders.services.withScope((scope) => place(scope, 6))
    for (const id of ['orders', 'stock']) expect(await rows(world.ctx[id].db, 'things')).toEqual([2, 4, 6])
    await expect(place(world.ctx.orders.services, 8)).rejects.toMatchObject({ code: 'SCOPE_NEEDED' })
  })

  it('keeps JSON values by key, across a restart', async () => {
    const world = await hostOn({ a: undefined })
    const odd = `%_'"😀`
    await world.ctx.a.kv.set(`${odd}1`, { list: [1, null, 'é'] })
    await Promise.all(Array.from({ length: 20 }, () => world.ctx.a.kv.update('count', (n = 0) => n + 1)))
    await world.restart()
    const { kv } = world.ctx.a
    expect([await kv.get(`${odd}1`), await kv.get('count'), await kv.get('absent')]).toEqual([
      { list: [1, null, 'é'] },
      20,
      undefined,
    ])
    expect([await kv.keys(odd), await kv.keys('%%'), await kv.keys()]).toEqual([[`${odd}1`], [], [`${odd}1`, 'count']])
    expect([await kv.delete('count'), await kv.delete('count')]).toEqual([true, false])
    for (const value of [undefined, new Map(), Number.NaN, 'x'.repeat(2 ** 20)])
      await expect(kv.set('k', value)).rejects.toThrow(/JSON value|1 MB/)
  })

  it("keeps a removed plugin's data until it is purged", async () => {
    const world = await worldOn()
    await world.start()
    await world.install('a', notes('1.0.0', [CREATE]))
    await world.text('/plugins/a/add/1')
    expect((await world.api('DELETE', '/api/plugins/a/data')).status).toBe(409)
    await world.host.remove('a')
    await world.install('a', notes('1.0.0', [CREATE]))
    expect(await world.text('/plugins/a/all')).toBe('[{"n":1}]')
    await world.host.remove('a')
    for (const id of ['host', '..%2Fledger'])
      expect((await world.api('DELETE', `/api/plugins/${id}/data`)).status).toBe(404)
    expect((await mortise(['purge', 'a', '--data', world.data])).status).toBe(0)
    await world.install('a', notes('1.0.0', [CREATE]))
    expect(await world.text('/plugins/a/all')).toBe('[]')
  })

  it('lets a plugin that has data be woken for its service', async () => {
    const world = await worldOn()
    const provide = `ctx.services.provide('a.count', () => () => ctx.kv.update('n', (n = 0) => n + 1))`
    world.put('a', notes('1.0.0', [CREATE]))
    await world.start()
    await world.install('a', { ...notes('1.1.0', [CREATE], provide), sync: true, lazy: { services: true } })
    world.put('app', { requires: { a: '*' }, activate: `route('/count', () => ctx.services.get('a.count')())` })
    await world.restart()
    expect([world.entry('a').state, await world.text('/plugins/app/count')]).toEqual(['idle', '1'])
  })

  it('gives the same values back, and fills in an integer key', async () => {
    const up = (db) =>
      db.schema
        .createTable('things')
        .addColumn('id', 'integer', (column) => column.primaryKey().autoIncrement())
        .addColumn('name', 'varchar(3)', (column) => column.notNull().unique())
        .addColumn('at', 'integer')
        .addColumn('ratio', 'real', (column) => column.defaultTo(-0.1))
        .addColumn('done', 'boolean', (column) => column.defaultTo(0))
        .addColumn('due', 'datetime')
        .addColumn('made', 'text', (column) => column.defaultTo(sql`current_timestamp`))
        .addColumn('seen', 'text', (column) => column.defaultTo(sql`(datetime('now'))`))
        .addColumn('second', 'integer', (column) => column.defaultTo(sql`(unixepoch())`))
        .addColumn('bytes', 'blob')
        .addColumn('like', 'json', (column) => column.defaultTo('{"a": "integer, (like"}'))
        .execute()
    const { db } = (await hostOn({ a: [{}, undefined, { migrations: { 1: { up } } }] })).ctx.a
    const add = async (row) => (await db.insertInto('things').values(row).executeTakeFirst()).insertId
    const first = { name: 'apple', at: 1_800_000_000_000, bytes: Buffer.from([0, 255]) }
    expect([
      await add({ ...first, done: true, due: new Date(0) }),
      await add({ id: 10, name: 'Banana' }),
      await add({ name: 'Apricot' }),
      await add({ id: null, name: 'é' }),
    ]).toEqual([1n, 10n, 11n, 12n])
    const things = db.selectFrom('things')
    expect(await things.selectAll().where('done', '=', true).execute()).toEqual([
      {
        ...first,
        id: 1,
        ratio: -0.1,
        done: 1,
        due: '1970-01-01T00:00:00.000Z',
        like: '{"a": "integer, (like"}',
        second: expect.closeTo(Date.now() / 1000, -3),
        seen: expect.stringMatching(/^[\d-]{10} [\d:]{8}$/),
        made: expect.stringMatching(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d$/),
      },
    ])
    const totals = things.select(({ fn }) => [
      fn.countAll().as('count'),
      fn.sum('id').as('sum'),
      fn.avg('id').as('mean'),
    ])
    expect(await totals.execute()).toEqual([{ count: 4, sum: 34, mean: 8.5 }])
    const names = async (query) => (await query.select('name').orderBy('name').execute()).map(({ name }) => name)
    expect(await names(things)).toEqual(['Apricot', 'Banana', 'apple', 'é'])
    expect(await names(things.where('name', 'like', 'ap%'))).toEqual(['Apricot', 'apple'])
  })

  it('goes on in a transaction after a statement or a savepoint has failed', async () => {
    const { db } = (
      await hostOn({ a: [{}, undefined, { migrations: { 1: run('create table things (n integer unique)') } }] })
    ).ctx.a
    const inside = await db.startTransaction().execute()
    const add = (n) => inside.insertInto('things').values({ n }).execute()
    await add(1)
    await expect(add(1)).rejects.toThrow(/unique/i)
    const marked = await inside.savepoint('mark').execute()
    await add(2)
    await marked.rollbackToSavepoint('mark').execute()
    await add(3)
    await inside.commit().execute()
    expect(await rows(db, 'things')).toEqual([1, 3])
  })

  it('checks foreign keys once, at the end of the migrations, and does not cascade in them', async () => {
    const family = run(
      'create table child (n integer, foreign key (n) references parent (id) on delete cascade)',
      'create table parent (id integer, primary key (id))',
      'insert into child values (1)',
      'insert into parent default values',
    )
    const after = (...statements) => [{}, undefined, { migrations: { 1: family, 2: run(...statements) } }]
    const world = await hostOn({
      refilled: after('delete from parent', 'alter table parent rename to elder', 'insert into elder values (1)'),
      orphaned: after('delete from parent'),
    })
    expect(world.entry('orphaned').problems).toMatchObject([
      { code: 'MIGRATION_FAILED', message: expect.stringContaining('rows in "child"') },
    ])
    const { db } = world.ctx.refilled
    expect(await rows(db, 'child')).toEqual([1])
    await expect(db.insertInto('child').values({ n: 2 }).execute()).rejects.toThrow(/foreign key/i)
  })

  it('runs a migration that sorts before one already applied, and keeps long ids apart', async () => {
    const world = await worldOn()
    const [one, other] = ['1', '2'].map((end) => 'a'.repeat(63) + end)
    const late = `'3-late': { up() {} }`
    for (const id of [one, other]) world.put(id, notes('1.0.0', [CREATE, late]))
    await world.start()
    await world.text(`/plugins/${one}/add/1`)
    await world.install(one, notes('2.0.0', [CREATE, widen(), late]))
    expect([await world.text(`/plugins/${one}/all`), await world.text(`/plugins/${other}/all`)]).toEqual([
      '[{"n":1,"wide":"yes"}]',
      '[]',
    ])
  })
}

it('says that the disk is full, loses nothing, and goes on when there is room', async () => {
  const { db, kv } = (await hostOf({ a: [{}, undefined, table('things')] })).ctx.a
  await kv.set('before', 'safe')
  // SQLite treats its page limit exactly as it does a full disk.
  await sql`pragma max_page_count = 20`.execute(db)
  await expect(kv.set('big', 'x'.repeat(500_000))).rejects.toMatchObject({ code: 'DISK_FULL', statusCode: 507 })
  const careless = db.transaction().execute(async (inside) => {
    await inside.insertInto('things').values({ n: 1 }).execute()
    await inside
      .insertInto('things')
      .values({ n: 'x'.repeat(500_000) })
      .execute()
      .catch(() => {})
    await inside.insertInto('things').values({ n: 2 }).execute()
  })
  await expect(careless).rejects.toMatchObject({ code: 'TRANSACTION_ENDED' })
  await sql`pragma max_page_count = 10000`.execute(db)
  await kv.set('big', 'x'.repeat(500_000))
  expect([await kv.get('before'), await rows(db, 'things')]).toEqual(['safe', []])
})

it.each([
  ['databases/host.sqlite', `insert into mortise_migrations values ('999-future', '')`],
  ['ledger.sqlite', 'pragma user_version = 99'],
])('refuses a data folder whose %s is from a newer host, and leaves it untouched', async (file, change) => {
  const world = createWorld()
  world.put('a')
  await (await world.start()).stop()
  openSqlite(join(world.data, file)).exec(change).close()
  const contents = () =>
    readdirSync(world.data, { recursive: true })
      .sort()
      .map((path) => [path, path.endsWith('.sqlite') && readFileSync(join(world.data, path), 'hex')])
  const before = contents()
  await expect(world.start()).rejects.toMatchObject({ code: 'DATA_TOO_NEW' })
  expect(contents()).toEqual(before)
})

it('backs up a busy host at one instant, and the copy restores', async () => {
  const world = createWorld()
  const mirror = `ctx.services.provide('b.add', () => (n) => ctx.db.insertInto('notes').values({ n }).execute())`
  world.put('b', notes('1.0.0', [CREATE], mirror))
  const both = `let n = 0; route('/both', async () => { await ctx.db.insertInto('notes').values({ n: ++n }).execute(); await ctx.services.get('b.add')(n); return '' })`
  world.put('a', { ...notes('1.0.0', [CREATE], both), requires: { b: '*' } })
  await world.start()
  await world.user('ada')
  await world.install('a', { version: '2.0.0', code: 'throw 1' })
  const load = traffic(() => world.text('/plugins/a/both'), 1)
  await expect.poll(() => load.answers.length).toBeGreaterThan(5)
  const copy = join(world.root, 'backups/today')
  expect(await mortise(['backup', copy, '--data', world.data])).toMatchObject({ status: 0 })
  expect((await mortise(['backup', copy, '--data', world.data])).stderr).toContain('is not empty')
  await load.stop()

  await world.restart({ data: copy })
  expect(world.states()).toEqual({ a: 'active 1.0.0', b: 'active 1.0.0' })
  const [a, b] = [JSON.parse(await world.text('/plugins/a/all')), JSON.parse(await world.text('/plugins/b/all'))]
  expect(b.length).toBeGreaterThan(5)
  expect([0, 1]).toContain(a.length - b.length)
  expect(await world.status('/api/tokens', { headers: await world.signIn('ada') })).toBe(200)
})
