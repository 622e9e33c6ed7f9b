import { existsSync, mkdirSync, readdirSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { expect, it } from 'vitest'
import { openSqlite } from '../dist/host/builds/sqlite.js'
import { folderFlags, mortise, run, serve } from './support/cli.ts'
import { folders, ROOT, tempDir } from './support/folders.ts'
import { describeWith, POSTGRES } from './support/programs.ts'
import { DATABASE_PASSWORD, freePort, usePostgres } from './support/servers.ts'
import { createWorld, PASSWORD, traffic } from './support/world.ts'

const statements = (...texts) =>
  `{ async up(db) { for (const sql of ${JSON.stringify(texts)}) await db.executeQuery({ sql, parameters: [] }) } }`
const shop = (more = '') => ({
  members: `migrations: { 1: ${statements(
    'create table "lines" ("order" integer references "orders" ("id") on delete cascade, "price" real, "photo" blob)',
    'create table "orders" ("id" integer primary key autoincrement, "who" text not null, "paid" boolean default false)',
    'create unique index "orders_who" on "orders" ("who") where "who" != \'\'',
    'alter table "orders" add column "big" integer',
    'create view "unpaid" as select "who" from "orders" where not "paid"',
    `insert into orders (who, big) values ('Zoë \\ ''😀', 9007199254740993), ('gone', null)`,
    `delete from orders where who = 'gone'`,
    'insert into lines values (1, 0.1, null)',
  )} ${more} }, settings: { size: { type: 'integer', default: 1, description: 'How many.' } }`,
  activate: `
    await ctx.db.updateTable('lines').set({ photo: Buffer.from([0, 92, 255]) }).execute()
    route('/add', () => ctx.db.insertInto('orders').values({ who: '' }).returning('id').execute())
    route('/all', async () => [ctx.settings.get(), await ctx.kv.keys(),
      ...(await Promise.all(['orders', 'lines', 'unpaid'].map((name) => ctx.db.selectFrom(name).selectAll().execute())))])
    await ctx.kv.set('seen', true)`,
})

it('loads neither driver unless it is configured', async () => {
  const script = `
    import { register } from 'node:module'
    register('data:text/javascript,' + encodeURIComponent(
      'export const resolve = (name, context, next) => /^(pg$|@nats-io)/.test(name) ? Promise.reject(new Error("loads " + name)) : next(name, context)'))
    const { createHost } = await import('./dist/host/index.js')
    await import('./dist/host/cli/maintenance.js')
    for (const options of [{}, { database: 'x' }, { nats: 'x' }])
      console.log(await createHost(options).then((host) => host.stop().then(() => 'none'), (error) => error.message))`
  const { stdout } = await run(process.execPath, ['--input-type=module', '-e', script], { cwd: ROOT })
  expect(stdout).toMatch(/^none\nloads pg\nloads @nats-io/)
})

describeWith('postgresql', POSTGRES, 'the commands, on PostgreSQL', () => {
  const postgres = usePostgres()

  it('move a data folder whole, with what was disabled and rolled back', async () => {
    const database = await postgres.database()
    const world = createWorld()
    for (const id of ['shop', 'removed']) world.put(id, shop())
    for (const id of ['off', 'back']) world.put(id)
    await world.start()
    await world.install('back', { version: '2.0.0' })
    await world.host.rollback('back')
    await world.host.disable('off')
    await world.host.remove('removed')
    await world.api('PATCH', '/api/plugins/shop/settings', { size: 7 })
    const headers = await world.user('ada')
    const before = await world.text('/plugins/shop/all')
    const move = () => mortise(['move-data', '--data', world.data, '--database', database, '--format', 'json'])
    expect((await move()).stderr).toContain('another Mortise host is using')
    await world.host.stop()

    const { stdout, stderr } = await move()
    expect(stderr).toBe('')
    expect(JSON.parse(stdout).moved).toEqual(
      expect.arrayContaining(['removed', 'shop'].map((owner) => ({ owner, tables: 4, rows: 4, notes: [] }))),
    )
    await expect(world.start()).rejects.toMatchObject({ code: 'DATABASE_NEEDED' })
    await world.start({ database, data: tempDir() })
    expect([await world.text('/plugins/shop/all'), await world.text('/plugins/shop/add')]).toEqual([
      before,
      '[{"id":3}]',
    ])
    expect(await world.status('/api/tokens', { headers })).toBe(200)
    expect(world.states()).toMatchObject({ off: 'disabled 1.0.0', back: 'active 1.0.0' })
    expect(await postgres.query(database, 'select big::text from mortise_plugin_removed.orders')).toEqual([
      { big: '9007199254740993' },
    ])
    await expect(postgres.query(database, 'insert into mortise_plugin_shop.lines values (99)')).rejects.toThrow(
      'foreign key',
    )
  })

  it('move nothing if any of it cannot be held, or the database is in use', async () => {
    const database = await postgres.database()
    const world = createWorld()
    await (await world.start()).stop()
    const move = async (sql) => {
      openSqlite(join(world.data, 'databases/odd.sqlite')).exec(`drop table if exists t; ${sql}`).close()
      return mortise(['move-data', '--data', world.data, '--database', database])
    }
    for (const [sql, told] of [
      [`create table t (n integer); insert into t values ('many')`, /table "t" of odd: .*"many"/],
      ['create table t (n numeric(3, 1)); insert into t values (0.125)', /table "t" of odd: .*would change/],
      ['create table t (n integer); create trigger g after insert on t begin select 1; end', /trigger "g" of odd/],
    ]) {
      expect(await move(sql)).toMatchObject({ status: 1, stderr: expect.stringMatching(told) })
    }
    expect(await postgres.query(database, `select 1 from pg_namespace where nspname like 'mortise%'`)).toEqual([])
    await createWorld({ database }).start()
    expect((await move('')).stderr).toContain('already has')
  })

  it('manage users and purge from a machine with no host, and reach the hosts that run', async () => {
    const database = await postgres.database()
    const world = createWorld({ database })
    world.put('shop', shop())
    await world.start()
    const cwd = tempDir()
    const elsewhere = (...args) => mortise([...args, '--database', database], { cwd, input: PASSWORD })
    await elsewhere('user', 'add', 'ada', '--password-stdin')
    const headers = await world.signIn('ada')
    expect(await world.status('/api/tokens', { headers })).toBe(200)
    await elsewhere('user', 'disable', 'ada')
    expect(await world.status('/api/tokens', { headers })).toBe(401)
    expect((await elsewhere('purge', 'shop')).stderr).toContain('shop is running on ')
    await world.host.stop()
    expect((await elsewhere('purge', 'shop')).status).toBe(0)
    expect(await postgres.query(database, `select 1 from pg_namespace where nspname like '%shop'`)).toEqual([])
    expect((await mortise(['user', 'add', 'bob', '--data', world.data])).stderr).toContain('is in PostgreSQL')
    expect([readdirSync(cwd), existsSync(join(world.data, 'databases'))]).toEqual([[], false])
  })

  it('back up a busy host, and the copy restores', async () => {
    const place = folders()
    place.put('shop', shop())
    const bin = join(place.root, 'bin')
    mkdirSync(bin)
    const database = await postgres.database()
    const host = await serve(place, ['--database', database], {
      env: { PATH: POSTGRES + delimiter + process.env.PATH },
    })
    const load = traffic(() => host.text('/plugins/shop/add'), 1)
    await expect.poll(() => load.answers.length).toBeGreaterThan(5)
    const copy = join(place.root, 'copy')
    expect((await mortise(['backup', copy, '--data', place.data])).stdout).toContain('pg_restore')
    await load.stop()
    await host.kill('SIGTERM')
    const without = await mortise(['backup', `${copy}2`, '--data', place.data, '--database', database], {
      env: { PATH: bin },
    })
    expect(without.stderr).toContain('pg_dump is not installed')

    const restored = await postgres.database()
    expect(
      await run(join(POSTGRES, 'pg_restore'), ['--no-owner', '--dbname', restored, join(copy, 'database.dump')]),
    ).toMatchObject({ status: 0 })
    const world = createWorld({ database: restored, data: copy, plugins: place.plugins })
    await world.start()
    expect(JSON.parse(await world.text('/plugins/shop/add'))[0].id).toBeGreaterThan(7)
  })

  it('say what is wrong with a URL, and never show its password', async () => {
    const database = await postgres.database()
    const place = folders()
    const port = await freePort()
    for (const [url, told] of [
      [database.replace('hush', 'hushed'), 'password authentication failed'],
      [`${database}x`, 'does not exist'],
      [database.replace(/:\d+\//, `:${port}/`), 'ECONNREFUSED'],
      [decodeURIComponent(database), 'is not a PostgreSQL URL'],
    ]) {
      const { stdout, stderr } = await mortise(['serve', ...folderFlags(place), '--database', url])
      expect(stderr).toContain(told)
      expect(stdout + stderr).not.toContain('hush')
    }
    place.put('a', { activate: `ctx.log.info(process.env.MORTISE_DATABASE)` })
    const logs = JSON.stringify((await serve(place, [], { env: { MORTISE_DATABASE: database } })).logs)
    expect(logs).toContain('postgres:[secret]127.0.0.1')
    expect(logs).not.toContain(encodeURIComponent(DATABASE_PASSWORD))
  })
})
