import { appendFileSync, cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import semver from 'semver'
import { describe, expect, it } from 'vitest'
import { buildPlugin } from '../dist/host/authoring/build-plugin.js'
import { diffBuilds } from '../dist/host/compatibility/diff-builds.js'
import { claimsEnough, requiredVersion } from '../dist/host/compatibility/required-version.js'
import { mortise } from './support/cli.ts'
import { folders, manifestOf, pluginFiles, ROOT, tempDir, writeFiles } from './support/folders.ts'

const handWritten = (options, id = 'shop') => writeFiles(tempDir(), pluginFiles(id, options))
const side = (text, which) => text.replace(/«(.*?)¦(.*?)»/gs, which)
/** Two builds, from options in which «old¦new» marks what differs. */
const pair = (options, oldKeys = {}, newKeys = {}) =>
  [oldKeys, newKeys].map((keys, index) =>
    handWritten({ ...JSON.parse(side(JSON.stringify(options), `$${index + 1}`)), ...keys }),
  )
const summary = ({ changes }) => changes.map(({ level, subject }) => `${level} ${subject}`).sort()

describe('the version that a change needs', () => {
  it.each([
    ['1.4.2', '2.0.0', '1.5.0', '1.4.3'],
    ['0.4.2', '0.5.0', '0.4.3', '0.4.3'],
    ['0.0.2', '0.0.3', '0.0.3', '0.0.3'],
  ])('after %s is %s for a break, which leaves its caret range', (old, ...needed) => {
    expect(['major', 'minor', 'patch'].map((level) => requiredVersion(old, level))).toEqual(needed)
    expect(semver.satisfies(needed[0], `^${old}`)).toBe(false)
  })

  it.each([
    ['1.4.2', '1.4.2', undefined, true],
    ['1.4.2', '1.4.1', undefined, false],
    ['1.4.2', '1.4.2+again', 'patch', false],
    ['1.4.2', '1.4.9', 'minor', false],
    ['1.4.2', '3.1.0', 'major', true],
    ['1.4.2', '2.0.0-beta.1', 'major', true],
    ['2.0.0-beta.1', '2.0.0-beta.2', 'major', true],
    ['2.0.0-beta.2', '2.0.0-beta.1', 'patch', false],
    ['1.5.0-beta.1', '1.5.0', 'major', false],
  ])('from %s to %s, for %s, is met: %s', (old, next, level, met) => {
    expect(claimsEnough(old, next, level)).toBe(met)
  })
})

it('follows references to shared schemas, even ones that refer to themselves', async () => {
  const activate = `ctx.http(async (app) => {
    app.addSchema({ $id: 'person', type: 'object', required: ['name'«¦, 'city'»],
      definitions: { text: { type: 'string', maxLength: «5¦9» }, age: { $id: '#age', type: 'integer', minimum: «0¦18» } },
      properties: { name: { $ref: '#/definitions/text' }, age: { $ref: '#age' }, city: {}, boss: { $ref: 'person#' } } })
    await app.register(async (inner) => inner.post('/people', { schema: { body: { $ref: 'person#' } } }, async () => ''))
  })`
  expect(summary(await diffBuilds(...pair({ activate })))).toEqual([
    'major route POST /people body.age',
    'major route POST /people body.city',
    'minor route POST /people body.name',
  ])
})

it('judges routes, services, permissions and settings, with no other plugin and no settings given', async () => {
  const field = (name, keys) => `${name}: { description: '', ${keys} },`
  const builds = pair(
    {
      requires: { audit: '^1.0.0' },
      members: `settings: {
        ${field('key', `type: 'string', minLength: 8`)}
        «${field('gone', `type: 'boolean', default: true`)}¦${field('demanded', `type: 'integer'`)}»
        «¦${field('offered', `type: 'list', optional: true`)}»
        ${field('size', `type: 'integer', default: 5, maximum: «100¦50»`)}
        ${field('ratio', `type: '«integer¦number»', default: 5`)}
        ${field('mode', `type: 'string', default: 'a', enum: ['a'«¦, 'b'»]`)}
        ${field('region', `type: 'string'«, default: 'eu'¦»`)}
      }`,
      activate: `console.log('noise')
        setInterval(() => {}, 1000)
        await ctx.services.get('audit.log').open(ctx.settings.get().key.toUpperCase()).write()
        ctx.services.provide('shop.«till¦safe»', () => ({}))
        ctx.services.provide('shop.basket', () => ({})«¦, { lifetime: 'scoped' }»)
        ctx.http(async (app) => {
          const add = (url, access, schema) => app.post(url, { config: { access }, schema }, async () => '')
          add('/«old¦new»')
          add('/shut', «'public'¦undefined»)
          add('/guarded', «undefined¦'shop.read'»)
          add('/opened', «'shop.read'¦undefined»)
          add('/items/:«id¦item»', 'public', { params: { type: 'object', properties: { «id¦item»: { type: 'integer' } } } })
          add('/orders', 'public', {
            body: { type: 'object', required: ['a'«¦, 'b'»], properties: { a: { type: 'string', maxLength: «5¦9» }, b: {} } },
            response: { 200: { type: 'object', properties: { «total¦sum»: { type: 'number' } } } },
          })
          await app.register(async (inner) => {
            inner.addHook('onRoute', (route) => { route.config = { access: '«public¦shop.read»' } })
            inner.get('/file', async () => '')
          }, { prefix: '/nested' })
        })`,
    },
    { permissions: { 'shop.read': 'Read.', 'shop.sell': 'Sell.' } },
    { permissions: { 'shop.read': 'Look.', 'shop.buy': 'Buy.' } },
  )
  expect(summary(await diffBuilds(...builds))).toEqual([
    'major permission shop.sell',
    'major route GET /nested/file',
    'major route POST /guarded',
    'major route POST /old',
    'major route POST /orders body.b',
    'major route POST /orders response 200.total',
    'major route POST /shut',
    'major service shop.basket',
    'major service shop.till',
    'major setting demanded',
    'major setting gone',
    'major setting region',
    'major setting size',
    'minor permission shop.buy',
    'minor route POST /new',
    'minor route POST /opened',
    'minor route POST /orders body.a',
    'minor route POST /orders response 200.sum',
    'minor service shop.safe',
    'minor setting mode',
    'minor setting offered',
    'minor setting ratio',
    'minor setting region',
    'patch permission shop.read',
    'patch route POST /items/:item',
  ])
})

it('holds shipped migrations to the SQL that they ran', async () => {
  const table = (name, type = 'text') =>
    `{ up: (db) => db.schema.createTable('${name}').addColumn('a', '${type}').execute() }`
  const builds = pair({
    members: `migrations: {
      '1-same': ${table('one')},
      '2-changed': ${table('two', '«text¦integer»')},
      «'3-removed'¦'3-slipped-in'»: ${table('three')},
      '4-tidied': { up: («db¦store») => «db¦store».deleteFrom('one').execute() },
      '5-dated': { up: (db) => db.insertInto('one').values({ a: String(Math.random()) }).execute() },
      '6-reseeded': { up: (db) => db.insertInto('one').values({ a: '«x¦y»' }).execute() },
      «¦'10-added': ${table('ten')},»
    }`,
  })
  const diff = await diffBuilds(...builds)
  expect(summary(diff)).toEqual([
    'major migration 2-changed',
    'major migration 3-removed',
    'major migration 3-slipped-in',
    'major migration 6-reseeded',
    'minor migration 10-added',
    'patch migration 4-tidied',
  ])
  expect(diff.changes[0]).toMatchObject({
    old: 'create table "two" ("a" text)',
    new: 'create table "two" ("a" integer)',
  })
})

it('judges what definitions hold besides their types, from sources and from a zip', async () => {
  const api = `import { defineEvent, defineService } from 'mortise/plugin-sdk'
    import { z } from 'zod/mini'
    export const tokens = { Till: defineService<1>('shop.«till¦safe»') }
    export const Spread = defineEvent('shop.a', undefined, { reach: '«local¦cluster»' })
    export const Shown = defineEvent('shop.b', undefined, { «¦expose: { subscribe: 'shop.read' }» })
    export const Hidden = defineEvent('shop.c', undefined, { «expose: { subscribe: 'shop.read' }¦» })
    export const Forgot = defineEvent('shop.d', undefined, { version: 2, «readers: { 1: () => {} }¦» })
    export const Lowered = defineEvent('shop.e', undefined, { version: «2¦1» })
    export const Stranded = defineEvent('all.f', undefined, { version: «1¦2» })
    export const Converted = defineEvent('all.g', z.object({ a: z.string()«¦, b: z.string()» }), {
      «¦version: 2, readers: { 1: (older: { a: string }) => ({ ...older, b: '' }) }»
    })
    declare module 'mortise/plugin-sdk' { interface KnownEvents { «'shop.h'¦'shop.i'»: 1 } }`
  const [old, next] = ['$1', '$2'].map((which) =>
    writeFiles(tempDir(), {
      'plugin.json': manifestOf('shop', { main: 'src/index.ts' }),
      'src/index.ts': 'export const activate = () => {}',
      'src/api.ts': side(api, which),
    }),
  )
  const zip = join(tempDir(), 'shop.zip')
  expect(await mortise(['pack', old, '--out', zip])).toMatchObject({ status: 0 })
  expect([...new Set(summary(await diffBuilds(zip, next)))]).toEqual([
    'major Forgot',
    'major Hidden',
    "major KnownEvents['shop.h']",
    'major Lowered',
    'major Spread',
    'major Stranded',
    'major tokens.Till',
    'minor Converted',
    'minor Converted.b',
    "minor KnownEvents['shop.i']",
    'minor Shown',
  ])
}, 90_000)

it('runs the builds of a stop-first plugin one after the other', async () => {
  const lock = JSON.stringify(join(tempDir(), 'lock'))
  const activate = `const fs = require('node:fs')
    fs.mkdirSync(${lock})
    ctx.onDispose(() => require('node:timers/promises').setTimeout(300).then(() => fs.rmdirSync(${lock})))`
  expect(await diffBuilds(...pair({ upgrade: 'stop-first', activate }))).toMatchObject({ ok: true })
})

describe('mortise diff', () => {
  it('names each change and the plugins that it would reach, and fails a version that claims less', async () => {
    const place = folders()
    const old = await buildPlugin(join(ROOT, 'plugins/customers'), place.plugins)
    place.put('reports', { requires: { customers: '^1.0.0' } })
    place.put('search', { optional: { customers: '*' } })
    place.put('pinned', { requires: { customers: '~1.0.0' } })
    place.put('ready', { requires: { customers: '^1.1.0' } })
    const source = join(tempDir(), 'customers')
    cpSync(join(ROOT, 'plugins/customers'), source, {
      recursive: true,
      filter: (path) => !path.includes('node_modules'),
    })
    const edit = (file, from, to) =>
      writeFiles(source, { [file]: readFileSync(join(source, file), 'utf8').replace(from, to) })
    edit('src/api.ts', 'city?: string', 'city: string')
    edit('src/api.ts', `'customers.created'`, `'customers.added'`)
    edit('plugin.json', /"version": ".*?"/, '"version": "1.1.0"')

    const { status, stdout } = await mortise(['diff', old.path, source, '--with', place.plugins])
    expect(stdout).toContain('major  NewCustomer.city became required\n  old  city?: string\n  new  city: string\n')
    expect(stdout).toContain(
      'major  CustomerCreated has another id\n  old  customers.created\n  new  customers.added\n',
    )
    expect(stdout).toMatch(
      /admit the break:\n +reports +1\.0\.0 +requires +\^1\.0\.0\n +search +1\.0\.0 +optional +\*\n\n/,
    )
    expect(stdout).toContain('A major change needs 2.0.0 or later, but the new build is 1.1.0.')
    expect(status).toBe(1)
  }, 90_000)

  it('asks for a patch when only the code differs, and for nothing when nothing does', async () => {
    const [old, next] = pair({ top: 'const word = "«a¦b»"' }, {}, { version: '1.0.1' })
    const { status, stdout } = await mortise(['diff', old, next, '--format', 'json'])
    expect([status, JSON.parse(stdout)]).toMatchObject([
      0,
      {
        level: 'patch',
        requiredVersion: '1.0.1',
        ok: true,
        notes: [expect.stringContaining('no types were compared')],
      },
    ])
    expect(await diffBuilds(old, old)).toMatchObject({ level: null, ok: true, changes: [] })
  })

  it.each([
    ['throw new Error("no licence")', 'no licence'],
    ['process.exit(0)', 'ended its process'],
  ])('does not pass a build whose activate does %s, unless told to leave that out', async (activate, cause) => {
    const [old, next] = pair({ activate }, {}, { version: '1.1.0', permissions: { 'shop.read': '' } })
    await expect(diffBuilds(old, next)).rejects.toMatchObject({
      code: 'DIFF_RUN_FAILED',
      message: expect.stringContaining(cause),
    })
    expect(await mortise(['diff', old, next, '--no-activate'])).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/permission shop.read was added.*were not activated/s),
    })
  })

  it('refuses what is not two whole builds of one plugin', async () => {
    const shop = handWritten({})
    const altered = handWritten({ listed: true })
    appendFileSync(join(altered, 'index.cjs'), '\n')
    for (const [args, code, words] of [
      [[shop, join(shop, 'absent')], 'USAGE', 'absent'],
      [[shop, join(shop, 'plugin.json')], 'USAGE', 'neither a folder nor a zip'],
      [[shop, tempDir()], 'USAGE', 'cannot be compared'],
      [[shop, handWritten({}, 'other')], 'USAGE', 'different plugins'],
      [[shop, shop, { with: join(shop, 'absent') }], 'USAGE', 'cannot be read'],
      [[shop, altered], 'DIFF_FAILED', 'cannot be compared'],
      [[shop, writeFiles(tempDir(), { 'plugin.json': manifestOf('shop', { version: 'next' }) })], 'DIFF_FAILED', ''],
    ])
      await expect(diffBuilds(...args)).rejects.toMatchObject({ code, message: expect.stringContaining(words) })
  })

  it('refuses declarations that it cannot follow, where it would otherwise see no change', async () => {
    const build = handWritten({ extra: { 'api/index.d.ts': `export type { Money } from 'money'` } })
    await expect(diffBuilds(handWritten({}), build)).rejects.toMatchObject({
      problems: [
        {
          code: 'DECLARATIONS_UNREADABLE',
          file: join('api', 'index.d.ts'),
          line: 1,
          message: expect.stringContaining('money'),
        },
      ],
    })
  })
})
