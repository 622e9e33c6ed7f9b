import { spawn } from 'node:child_process'
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { createTestHost, withTestHost } from 'mortise/testing'
import { pino } from 'pino'
import { expect, it, onTestFinished } from 'vitest'
import { DevHost } from '../dist/host/authoring/dev-host.js'
import { describeInBrowser, handsOn } from './support/browser.ts'
import { CLI, mortise } from './support/cli.ts'
import { manifestOf, pluginFiles, ROOT, tempDir, writeFiles } from './support/folders.ts'

const object = (activate) => ({ manifest: { id: 'a', version: '1.0.0' }, activate })
const folder = (options) => writeFiles(tempDir(), pluginFiles('a', options))

it('refuses a misspelt replacement, and settings for a plugin that is not there', async () => {
  const plugins = [object((ctx) => ctx.services.provide('a.mailer', () => 'real'))]
  await expect(createTestHost({ plugins, services: { 'a.mailr': 'fake' } })).rejects.toThrow('Did you mean "a.mailer"?')
  await expect(createTestHost({ plugins, settings: { b: {} } })).rejects.toThrow('no plugin "b"')
})

it('has dev follow sources outside the folder, and start the data afresh when a migration is edited', async () => {
  const root = writeFiles(tempDir(), { 'mine/plugin.json': manifestOf('a', { main: 'index.ts' }) })
  const save = (word, name, column) =>
    writeFiles(root, {
      'shared/words.ts': `export const word = '${word}'`,
      ...(name && {
        'mine/index.ts': `import { word } from '../shared/words.ts'
          export default {
            migrations: { ${name}: { up: (db) => db.schema.createTable('t').addColumn('${column}', 'text').execute() } },
            activate: (ctx) => ctx.http((app) => app.get('/', { config: { access: 'public' } }, async () =>
              word + (await ctx.db.selectFrom('t').select('t.${column}').execute()).length)),
          }`,
      }),
    })
  save('one', 'first', 'a')
  const told = []
  const onBuilt = (_id, problems) => told.push(...problems.map(({ code }) => code))
  const dev = new DevHost({ dir: join(root, 'mine'), with: [], logger: pino({ level: 'silent' }), onBuilt })
  onTestFinished(() => dev.stop())
  const { host } = await dev.start()
  for (const edit of [['two'], ['three', 'first', 'b'], ['four', 'renamed', 'b']]) {
    save(...edit)
    await expect.poll(async () => (await host.inject('/plugins/a/')).body).toBe(`${edit[0]}0`)
  }
  await expect.poll(() => told).toEqual(['DATA_RESET', 'DATA_RESET'])
})

it.each([
  [
    'a timer',
    () =>
      (
        (timer) => () =>
          clearInterval(timer)
      )(setInterval(() => {}, 1000)),
  ],
  [
    'a listening server',
    () =>
      (
        (server) => () =>
          server.close()
      )(createServer().listen(0, '127.0.0.1')),
  ],
  [
    'a "SIGUSR2" listener on process',
    (listener = () => {}) => process.on('SIGUSR2', listener) && (() => process.off('SIGUSR2', listener)),
  ],
])('fails a test whose plugin leaves %s open, and passes one that closes it', async (what, open) => {
  await expect(withTestHost({ plugins: [object(() => onTestFinished(open()))] }, () => {})).rejects.toThrow(
    new RegExp(`${what} was left open[^]*testing.test`),
  )
  await withTestHost({ plugins: [object((ctx) => ctx.onDispose(open()))] }, () => {})
})

it('fails a test whose plugin does not start, or has a problem that the test did not take', async () => {
  await expect(createTestHost({ plugins: [folder({ requires: { b: '*' } })] })).rejects.toThrow('REQUIREMENT_MISSING')
  const plugins = [object((ctx) => ctx.events.on('x', () => Promise.reject(new Error('broke'))))]
  await expect(withTestHost({ plugins }, (host) => host.events.publishAndWait('x'))).rejects.toThrow(
    'its handler for x failed: broke',
  )
  await withTestHost({ plugins }, async (host) => {
    await host.events.publishAndWait('x')
    expect(host.takeProblems()).toMatchObject([{ code: 'HANDLER_FAILED' }])
  })
})

it("replaces a plugin's own service, and records what is published during activate", async () => {
  const activate = `ctx.services.provide('a.clock', () => 'real'); ctx.events.publish('a.began', ctx.services.get('a.clock'))`
  await withTestHost({ plugins: [folder({ activate })], services: { 'a.clock': 'fake' } }, (host) => {
    expect(host.recorded()).toEqual([{ type: 'a.began', source: 'a', payload: 'fake' }])
  })
})

it('rehearses an upgrade on the data of an older build, and rejects one that the host refuses', async () => {
  const build = (version, second) =>
    folder({
      version,
      members: `migrations: { 1: { up: (db) => db.schema.createTable('t').addColumn('a', 'text').execute() }, ${second ? `2: { up: (db) => ${second}.execute() }` : ''} }`,
      activate: `ctx.services.provide('a.db', () => ctx.db)`,
    })
  await withTestHost({ plugins: [build('1.0.0')] }, async (host) => {
    await host.get('a.db').insertInto('t').values({ a: 'old' }).execute()
    await expect(host.upgrade(build('2.0.0', `db.schema.alterTable('gone').addColumn('b', 'text')`))).rejects.toThrow(
      'the migration "2" failed',
    )
    await host.upgrade(build('2.0.1', `db.schema.alterTable('t').addColumn('b', 'text')`))
    expect(await host.get('a.db').selectFrom('t').selectAll().execute()).toEqual([{ a: 'old', b: null }])
  })
})

it('rehearses an upgrade from a released zip, and back and forth between zips and sources', async () => {
  const zipOf = async (version) => {
    const cwd = folder({ version })
    await mortise(['pack'], { cwd })
    return join(cwd, `a-${version}.zip`)
  }
  const [first, third] = await Promise.all(['1.0.0', '1.2.0'].map(zipOf))
  await withTestHost({ plugins: [first] }, async (host) => {
    for (const [answer, path] of [
      ['unreleased', folder({ activate: `route('/new', async () => 'unreleased')` })],
      ['NOT_FOUND', third],
    ]) {
      await host.upgrade(path)
      expect((await host.inject('/plugins/a/new')).body).toContain(answer)
    }
  })
})

it('rejects an upgrade that is held for a dependent, each time that it is tried', async () => {
  const dependent = writeFiles(tempDir(), pluginFiles('b', { requires: { a: '^1.0.0' } }))
  await withTestHost({ plugins: [folder(), dependent] }, async (host) => {
    for (const _try of [1, 2]) await expect(host.upgrade(folder({ version: '2.0.0' }))).rejects.toThrow('UPGRADE_HELD')
  })
})

it("adds the host's problems to a test that fails, as they are often its cause", async () => {
  const plugins = [folder({ activate: `route('/x', () => { throw new Error('no such table') })` })]
  const test = async (host) => expect((await host.inject('/plugins/a/x')).statusCode).toBe(200)
  await expect(withTestHost({ plugins }, test)).rejects.toThrow(/expected 500.*no such table/s)
})

it('names a new plugin for its folder, and writes into no folder that holds something', async () => {
  const cwd = writeFiles(tempDir(), { 'taken/notes.txt': 'mine' })
  expect((await mortise(['new', 'Café Orders'], { cwd })).stdout).toContain("cd 'Café Orders'")
  expect(JSON.parse(readFileSync(join(cwd, 'Café Orders/plugin.json'), 'utf8'))).toMatchObject({ id: 'cafe-orders' })
  const has = (path) => existsSync(join(cwd, path))
  expect(['.github/workflows/ci.yml', '.gitignore', 'node_modules'].map((path) => has(`Café Orders/${path}`))).toEqual([
    true,
    true,
    false,
  ])
  for (const [dir, status] of [
    ['taken', 1],
    ['host', 2],
    ['日本', 2],
  ])
    expect([(await mortise(['new', dir], { cwd })).status, has(`${dir}/plugin.json`)]).toEqual([status, false])
})

describeInBrowser('mortise dev', (newPage) => {
  it('runs a plugin with what it requires, follows saves, and shows errors at their source', {
    timeout: 90_000,
  }, async () => {
    const root = writeFiles(tempDir(), {
      'mine/plugin.json': manifestOf('plugin-id', {
        main: 'src/index.ts',
        ui: 'src/ui.tsx',
        requires: { a: '^1.0.0' },
      }),
    })
    writeFiles(join(root, 'other'), pluginFiles('a'))
    const cwd = join(root, 'mine')
    cpSync(join(ROOT, 'templates/plugin/src'), join(cwd, 'src'), { recursive: true })
    const edit = (file, from, to) =>
      writeFileSync(join(cwd, file), readFileSync(join(cwd, file), 'utf8').replace(from, to))
    const child = spawn(process.execPath, [CLI, 'dev', '--port', '0'], { cwd })
    let output = ''
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (chunk) => {
        output += chunk
      })
    const exited = new Promise((resolve) => child.on('close', resolve))
    onTestFinished(() => child.kill() && exited)
    await expect.poll(() => output, { timeout: 40_000 }).toContain('Open http')
    expect(output).toMatch(/a +1\.0\.0 +active/)

    const page = await newPage()
    const { see, field } = handsOn(page)
    await page.goto(/Open (\S+)/.exec(output)[1])
    await field('Your name').fill('Ada')
    edit('src/ui.tsx', 'Your name', 'Who')
    expect(await field('Who').inputValue()).toBe('Ada')
    edit('src/ui.tsx', '</Form>', '</From>')
    await see(/src\/ui\.tsx:\d+/)
    expect(output).toMatch(/was not built[\s\S]*src\/ui\.tsx:\d+/)
    edit('src/ui.tsx', '</From>', '</Form>')
    edit('src/index.ts', '{ name })', '{ name: 5 })')
    await expect
      .poll(async () => (await request(page, '/plugins/plugin-id/hello/x')) && output)
      .toMatch(/does not fit[\s\S]*src\/index\.ts:9:/)
    await page.getByText(/src\/ui\.tsx:\d+/).waitFor({ state: 'detached' })
    child.kill('SIGINT')
    expect(await exited).toBe(0)
  })
})

function request(page, path) {
  return fetch(new URL(path, page.url())).then((response) => response.text())
}
