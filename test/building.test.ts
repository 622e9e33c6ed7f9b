import { cpSync, existsSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { buildPlugin } from '../dist/host/authoring/build-plugin.js'
import { SQLITE_PACKAGE } from '../dist/host/builds/sqlite.js'
import { run } from './support/cli.ts'
import { compile, install } from './support/compiler.ts'
import { manifestOf, ROOT, tempDir, writeFiles } from './support/folders.ts'
import { createWorld } from './support/world.ts'

const sources = (id, files, keys = {}) =>
  writeFiles(tempDir(), {
    'plugin.json': manifestOf(id, { main: 'src/index.ts', ...keys }),
    'src/index.ts': 'export const activate = () => {}',
    ...files,
  })
const filesOf = (build) => JSON.parse(readFileSync(join(build, 'plugin.json'), 'utf8')).files
const answering = (imports, expression) => `${imports}
  export const activate = (ctx) => ctx.http((app) => {
    app.get('/', { config: { access: 'public' } }, async () => ${expression})
  })`

describe("a build's API", () => {
  const SHOP = {
    'tsconfig.json': '{ "compilerOptions": { "paths": { "~/*": ["./src/*"] } }, } // as editors leave it',
    'node_modules/money/package.json': '{ "name": "money", "types": "lib/main.d.ts" }',
    'node_modules/money/lib/main.d.ts': `import Unit = require('./unit')\nexport interface Money { cents: number; unit: Unit }`,
    'node_modules/money/lib/unit.d.ts': `type Unit = 'EUR' | 'USD'\nexport = Unit`,
    'src/till.ts': `import type { Money } from 'money'
      export class Till { total(): Money { return { cents: 'TRADE SECRET'.length, unit: 'EUR' } } }`,
    'src/events/index.ts': `import { defineEvent } from 'mortise/plugin-sdk'
      import { object, string } from 'zod'
      export const sale = object({ item: string() })
      export const Sold = defineEvent('shop.sold', sale)`,
    'src/api.ts': `import { defineService } from 'mortise/plugin-sdk'
      import type { Till } from '~/till.ts'
      export { Sold, sale } from './events'
      /** Counts the takings. */
      export const Takings = defineService<Till>('shop.takings')`,
    'src/index.ts': `import { Takings } from './api.ts'
      import { Till } from './till.ts'
      export const activate = (ctx) => ctx.services.provide(Takings, () => new Till())`,
  }
  const consumer = (from) => `import { definePlugin } from 'mortise/plugin-sdk'
    import { Sold, sale, Takings } from '${from}'
    export default definePlugin({ activate(ctx) {
      const heard: string[] = []
      ctx.events.on(Sold, ({ item }) => heard.push(item))
      ctx.http((app) => app.get('/', { config: { access: 'public' } }, async () => {
        ctx.events.publish(Sold, sale.parse({ item: 'tea' }))
        return { heard, cents: ctx.services.get(Takings).total().cents }
      }))
    } })`

  it('gives another plugin typed services and events, copied or installed, and none of the code', async () => {
    const world = createWorld()
    const source = sources('shop', SHOP)
    const shop = await buildPlugin(source, world.plugins)
    rmSync(source, { recursive: true })

    const project = sources(
      'books',
      {
        'package.json': '{ "type": "module" }',
        'src/index.ts': consumer('shop-api'),
        'src/copied.ts': consumer('../vendor/shop/index.js'),
        'src/wrong.ts': `import type { PluginContext } from 'mortise/plugin-sdk'
          import { Sold, sale, Takings } from 'shop-api'
          export function wrong(ctx: PluginContext) {
            ctx.services.get(Takings).total().unit = 'GBP'
            ctx.events.on(Sold, (payload) => payload.price)
            return sale.parse({}).colour
          }`,
      },
      { requires: { shop: '^1.0.0' } },
    )
    const npm = (...args) => run('npm', [...args, '--offline', '--no-audit'], { cwd: project })
    await npm('pack', join(shop.path, 'api'))
    expect(await npm('install', '--legacy-peer-deps', './shop-api-1.0.0.tgz')).toMatchObject({ status: 0 })
    install(project, 'mortise', 'zod')
    cpSync(join(shop.path, 'api'), join(project, 'vendor/shop'), { recursive: true })

    const [installed, copied, wrong] = ['index', 'copied', 'wrong'].map((name) => join(project, `src/${name}.ts`))
    const errorsIn = compile([installed, copied, wrong], { skipLibCheck: false })
    const shipped = Object.keys(filesOf(shop.path)).filter((file) => /\.d\.c?ts$/.test(file))
    const declarations = shipped.map((file) => join(project, 'node_modules/shop-api', file.slice('api/'.length)))
    expect([installed, copied, ...declarations].flatMap(errorsIn)).toEqual([])
    expect(errorsIn(wrong)).toEqual(['GBP', 'price', 'colour'].map((word) => expect.stringContaining(word)))
    expect(readFileSync(join(shop.path, 'api/index.d.ts'), 'utf8')).toContain('Counts the takings.')

    const books = await buildPlugin(project, world.plugins)
    expect(readFileSync(join(books.path, 'index.cjs'), 'utf8')).not.toContain('TRADE SECRET')
    await world.start()
    expect(JSON.parse(await world.text('/plugins/books/'))).toEqual({ heard: ['tea'], cents: 12 })
  })

  it('has the same declarations wherever the sources are, and is left out on request', async () => {
    const [one, two] = [sources('shop', SHOP), writeFiles(join(tempDir(), 'a b/é'), SHOP)]
    cpSync(join(one, 'plugin.json'), join(two, 'plugin.json'))
    const api = async (source, options) =>
      Object.entries(filesOf((await buildPlugin(source, tempDir(), options)).path)).filter(([file]) =>
        /^api/.test(file),
      )
    const first = await api(one)
    expect(first.map(([file]) => file)).toContain('api/packages/money/lib/main.d.ts')
    expect(await api(two)).toEqual(first)
    expect(await api(one, { declarations: false })).toEqual([])
  })

  it('is refused, with the place, when a type in it could not reach its reader', async () => {
    const out = tempDir()
    const source = sources('shop', {
      'src/api.ts': `// Types\nimport type { Money } from 'money'\nexport type Price = Money
        export { Till } from './till.ts'`,
      'src/till.ts': 'export const Till = class { private cents = 0 }',
    })
    const { problems } = await buildPlugin(source, out).catch((thrown) => thrown)
    expect(problems).toMatchObject([
      { code: 'DECLARATIONS_FAILED', line: 2, message: expect.stringContaining('"money"') },
      { code: 'DECLARATIONS_FAILED', file: expect.stringContaining('till.ts'), line: 1 },
    ])
    expect(readdirSync(out)).toEqual([])
  })
})

describe('external packages', () => {
  it.each([
    ['@node-rs/argon2', `import { hashSync, verifySync }`, `String(verifySync(hashSync('word'), 'word'))`, 'true'],
    [SQLITE_PACKAGE, 'import Database', `new Database(':memory:').prepare("select 'a' || 'b'").pluck().get()`, 'ab'],
  ])('let a plugin use the native addon %s, through an upgrade', async (name, clause, expression, answer) => {
    const world = createWorld()
    await world.start()
    for (const version of ['1.0.0', '1.0.1']) {
      const code = answering(`${clause} from '${name}'`, `ctx.version + ' ' + ${expression}`)
      const source = install(sources('native', { 'src/index.ts': code }, { version, external: [name] }), name)
      const { path } = await buildPlugin(source, world.plugins)
      expect(Object.keys(filesOf(path)).filter((file) => file.endsWith('.node'))).not.toEqual([])
      await world.host.rescan()
      expect(world.entry('native').problems).toEqual([])
      expect(await world.text('/plugins/native/')).toBe(`${version} ${answer}`)
    }
  })

  it('each keep the version of a dependency that they were installed with', async () => {
    const made = (folder, code, keys = {}) => ({
      [`node_modules/${folder}/package.json`]: JSON.stringify(keys),
      [`node_modules/${folder}/index.js`]: `module.exports = ${code}`,
    })
    const needs = { dependencies: { shared: '*' }, optionalDependencies: { 'for-another-system': '*' } }
    const source = sources(
      'mixed',
      {
        'src/index.ts': answering(`import a from 'a'\nimport b from 'b/index.js'`, 'a + b'),
        ...made('a', `require('shared')`, needs),
        ...made('a/node_modules/shared', `'one '`),
        ...made('b', `require('shared')`, needs),
        ...made('shared', `'two'`, { dependencies: { b: '*' } }),
        ...made('unused', '0'),
      },
      { external: ['a', 'b'] },
    )
    symlinkSync('.', join(source, 'node_modules/a/loop'))
    const world = createWorld()
    const { path } = await buildPlugin(source, world.plugins)
    await world.start()
    expect(await world.text('/plugins/mixed/')).toBe('one two')
    expect(existsSync(join(path, 'node_modules/unused'))).toBe(false)
  })

  it.each([
    [{ external: ['not-installed'] }, { code: 'EXTERNAL_MISSING', line: 8 }],
    [{ external: ['../up'] }, { message: expect.stringContaining('must be the name of an npm package') }],
  ])('are refused for %j', async (keys, problem) => {
    await expect(buildPlugin(sources('native', {}, keys), tempDir())).rejects.toMatchObject({ problems: [problem] })
  })

  it('are suggested when an addon would be bundled', async () => {
    const source = sources('native', {
      'src/index.ts': `import 'addon'`,
      'node_modules/addon/index.js': `require('./a.node')`,
    })
    cpSync(
      join(ROOT, 'node_modules/better-sqlite3/build/Release/better_sqlite3.node'),
      join(source, 'node_modules/addon/a.node'),
    )
    await expect(buildPlugin(source, tempDir())).rejects.toMatchObject({
      problems: [{ hint: expect.stringContaining('"external"') }],
    })
  })
})
