import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import Ajv from 'ajv-draft-04'
import addFormats from 'ajv-formats'
import { describe, expect, it } from 'vitest'
import { mortise, run } from './support/cli.ts'
import { folders, manifestOf, pluginFiles, ROOT, writeFiles } from './support/folders.ts'
import { pluginZip } from './support/zips.ts'

const env = { GITHUB_WORKSPACE: '' }

async function check(place, ...args) {
  const { status, stdout } = await mortise(['check', ...args, '--format', 'json'], { cwd: place.root })
  const result = JSON.parse(stdout)
  const summary = ({ id, state, problems }) => [id, [state, ...problems.map(({ code }) => code)].join(' ')]
  return { ...result, status, summary: Object.fromEntries(result.plugins.map(summary)) }
}

it('reads a zip under any name, checks it against "files", and judges it against a folder', async () => {
  const place = folders()
  place.put('base', { folder: 'dist' })
  const app = { listed: true, requires: { base: '^1' } }
  writeFiles(place.root, { 'app.zip': await pluginZip('app', app), artifact: await pluginZip('app', app) })
  writeFiles(join(place.root, 'dist'), { ...pluginFiles('app', app), 'index.cjs': 'cut sh' })
  expect(await check(place, 'artifact')).toMatchObject({ status: 0, summary: { app: 'ok REQUIREMENT_UNCHECKED' } })
  expect((await check(place, 'app.zip', '--with', 'plugins')).summary).toEqual({ app: 'ok', base: 'ok' })
  expect((await check(place, 'dist', '--with', 'plugins')).summary).toEqual({
    app: 'blocked BUILD_INCOMPLETE',
    base: 'ok',
  })
})

it('does not pass a plugin without a manifest as an empty plugins folder', async () => {
  const place = folders()
  writeFiles(place.root, { 'shop/index.cjs': '', 'shop/plugin.json.txt': '{}' })
  expect(await check(place, 'shop')).toMatchObject({ status: 1, summary: { null: 'blocked MANIFEST_MISSING' } })
  expect(await check(place, 'plugins')).toMatchObject({ status: 0, plugins: [] })
})

it('says what each of several host versions would break', async () => {
  const place = folders()
  place.put('old', { typo: 1 })
  place.put('app', { engines: { mortise: '>=1' }, requires: { old: '*' } })
  place.put('any', { engines: { mortise: '>=1' } })
  const args = ['plugins', '--host-version', '1.4.0', '--host-version', 'v2.0.0-beta.1']
  const { status, summary, hosts } = await check(place, ...args)
  expect([status, summary]).toEqual([
    1,
    { any: 'ok', app: 'blocked REQUIREMENT_BLOCKED', old: 'blocked MANIFEST_UNKNOWN_KEY HOST_INCOMPATIBLE' },
  ])
  expect(hosts.map(({ hostVersion, plugins }) => `${hostVersion} ${plugins.map(({ state }) => state)}`)).toEqual([
    '1.4.0 ok,ok,ok',
    '2.0.0-beta.1 ok,blocked,blocked',
  ])
  const { stdout } = await mortise(['check', ...args], { cwd: place.root })
  expect(stdout).toMatch(/ON 1\.4\.0 +ON 2\.0\.0-beta\.1.*\napp +1\.0\.0 +ok +blocked/s)
})

it('loads neither Fastify nor esbuild', async () => {
  const place = folders()
  writeFiles(place.root, {
    'plugins/shop.zip': await pluginZip('shop'),
    'spy.cjs': `process.on('exit', () => console.error(Object.keys(require.cache).join('\\n')))`,
  })
  // The bundle is split along the same imports, but does not show in Node's cache.
  const unbundled = join(ROOT, 'dist/host/cli/main.js')
  const { stderr } = await run(process.execPath, ['-r', './spy.cjs', unbundled, 'check', 'plugins'], {
    cwd: place.root,
  })
  expect(stderr).toContain('yauzl')
  expect(stderr).not.toMatch(/node_modules.(fastify|esbuild|better-sqlite3|typescript)/)
})

it('keeps the UTF-8 in a file that has one stray byte, and points at that byte', async () => {
  const place = folders()
  const manifest = Buffer.from(manifestOf('shop', { name: 'Café 東京', description: 'Zürich, ?0, CAF??' }))
  manifest.set([0x80], manifest.indexOf('?'))
  manifest.set([0xc9, 0x94], manifest.indexOf('?'))
  writeFiles(place.put('shop'), { 'plugin.json': manifest })
  expect((await check(place, 'plugins')).plugins).toMatchObject([
    {
      name: 'Café 東京',
      description: 'Zürich, €0, CAFÉ”',
      problems: [{ code: 'MANIFEST_ENCODING', line: 9, column: 27 }],
    },
  ])
})

it('checks wires against the plugins, and with --load against their services', async () => {
  const place = folders()
  place.put('mail', {
    lazy: true,
    activate: `ctx.services.provide('mail.box', () => ({ send() {} })); ctx.events.publish('orders.placed', {})`,
  })
  place.put('future', { engines: { mortise: '^2' } })
  const wires = [
    { event: 'host.started', service: 'mail.box', method: 'send' },
    { event: 'host.started', service: 'future.box', method: 'send' },
    { event: 'host.started', service: 'mail.box', method: 'sned', required: true },
    { event: 'nobody.spoke', service: 'mail.box', method: 'send', required: true },
    { event: 'orders.placed', service: 'mail.box', method: 'send' },
  ]
  writeFiles(place.root, { 'site.json': `{ "wires": [\n${wires.map((wire) => JSON.stringify(wire)).join(',\n')}] }` })
  const found = async (...args) =>
    (await check(place, ...args, '--config', 'site.json')).problems.map(
      ({ file, line, severity, code }) => `${file}:${line} ${severity} ${code}`,
    )
  expect(await found('plugins')).toEqual([
    'site.json:3 error WIRE_SERVICE_UNKNOWN',
    'site.json:5 warning WIRE_EVENT_UNKNOWN',
    'site.json:6 warning WIRE_EVENT_UNKNOWN',
  ])
  expect(await found('plugins', '--load')).toEqual([
    'site.json:3 error WIRE_SERVICE_UNKNOWN',
    'site.json:4 error WIRE_METHOD_UNKNOWN',
    'site.json:5 error WIRE_EVENT_UNKNOWN',
  ])
  expect(await found('plugins/mail')).toEqual([])
})

describe('for code review tools', () => {
  async function faulty() {
    const place = folders()
    place.put('future', { folder: 'a, b: 100% é', engines: { mortise: '^2.0.0' } })
    place.put('odd', { 'x\n::error::[forged](link)': 1 })
    writeFiles(place.root, {
      'plugins/packed.zip': await pluginZip('packed', { requires: { gone: '^1' } }),
      'mortise.config.json': '{\n  "port": "eighty"\n}',
    })
    return place
  }

  it('writes one GitHub annotation for each problem, at its path in the checkout', async () => {
    const place = await faulty()
    const { status, stdout } = await mortise(
      ['check', '.', '--format', 'github', '--config', '../mortise.config.json'],
      {
        cwd: place.plugins,
        env: { GITHUB_WORKSPACE: place.root },
      },
    )
    expect([status, ...stdout.trim().split('\n')]).toEqual([
      1,
      expect.stringMatching(
        /^::error file=plugins\/a%2C b%3A 100%25 é\/plugin.json,line=6,col=16,title=HOST_INCOMPATIBLE \(future 1.0.0\)::.*needs Mortise.*%0AUpgrade/,
      ),
      expect.stringMatching(/^::warning file=plugins\/odd\/plugin.json,line=8,col=3,.*"x%0A::error/),
      expect.stringMatching(/^::error file=plugins\/packed.zip,title=.*::packed 1.0.0: plugin.json:9:13: needs gone/),
      expect.stringMatching(/^::error file=mortise.config.json,line=2,col=11,/),
      '1 of 3 plugins would load.',
    ])
  })

  it('writes SARIF that its schema accepts, with real lines', async () => {
    const schema = JSON.parse(readFileSync(join(ROOT, 'test/fixtures/sarif/sarif-2.1.0-rtm.5.json'), 'utf8'))
    const validate = addFormats(new Ajv({ strict: false, unicodeRegExp: false })).compile(schema)
    const sarif = async (cwd, path) => {
      const log = JSON.parse((await mortise(['check', path, '--format', 'sarif'], { cwd, env })).stdout)
      validate(log)
      expect(validate.errors).toBeNull()
      expect(validate({ ...log, runs: [{ results: [] }] })).toBe(false)
      return log.runs[0]
    }
    const place = await faulty()
    const { results, tool } = await sarif(place.root, 'plugins')
    expect(results.map(({ level, ruleIndex }) => `${level} ${tool.driver.rules[ruleIndex].id}`)).toEqual([
      'error HOST_INCOMPATIBLE',
      'warning MANIFEST_UNKNOWN_KEY',
      'error REQUIREMENT_MISSING',
      'error CONFIG_INVALID',
    ])
    const { artifactLocation, region } = results[0].locations[0].physicalLocation
    const lines = readFileSync(join(place.root, decodeURIComponent(artifactLocation.uri)), 'utf8').split('\n')
    expect(lines[region.startLine - 1].slice(region.startColumn - 1)).toBe('"^2.0.0"')
    expect((await sarif(place.plugins, 'packed.zip')).results).toMatchObject([{ level: 'note' }])
    expect((await sarif(folders().plugins, '.')).results).toEqual([])
  })
})

describe('--load', () => {
  it('finds what only running shows, lazy plugins and zips included, and leaves nothing behind', async () => {
    const place = folders()
    place.put('good', {
      typo: 1,
      activate: `console.log('noise'); process.send('ready'); require('net').createServer().listen(0, '127.0.0.1')`,
    })
    place.put('thrower', { folder: 'thrower-1', code: `exports.activate = () => {\n  throw new Error('no till')\n}` })
    place.put('app', { requires: { thrower: '*' } })
    place.put('sleepy', { lazy: true, activate: `throw new Error('woke badly')` })
    writeFiles(place.plugins, { 'packed.zip': await pluginZip('packed', { top: `require('left-pad')` }) })
    expect((await check(place, 'plugins')).status).toBe(0)
    const { status, summary, plugins } = await check(place, 'plugins', '--load')
    expect([status, summary]).toEqual([
      1,
      {
        app: 'blocked REQUIREMENT_BLOCKED',
        good: 'ok MANIFEST_UNKNOWN_KEY',
        packed: expect.stringMatching(/^failed /),
        sleepy: 'failed ACTIVATION_FAILED',
        thrower: 'failed ACTIVATION_FAILED',
      },
    ])
    expect(plugins.at(-1).problems[0]).toMatchObject({ file: 'thrower-1/index.cjs', line: 2 })
    expect(existsSync(place.data)).toBe(false)
  })

  it('names the plugin that ends the process, and still judges the rest', async () => {
    const place = folders()
    place.put('good')
    place.put('quitter', { activate: 'process.exit(0)' })
    expect(await check(place, 'plugins', '--load')).toMatchObject({
      status: 1,
      summary: { good: 'ok', quitter: 'failed START_INTERRUPTED' },
    })
  })

  it('loads a lone plugin with what it needs, or says that it did not', async () => {
    const place = folders()
    place.put('base', { activate: `ctx.services.provide('base.till', () => 1)` })
    writeFiles(
      join(place.root, 'app'),
      pluginFiles('app', { requires: { base: '*' }, activate: `ctx.services.get('base.tell')` }),
    )
    expect(await check(place, 'app', '--load')).toMatchObject({
      status: 0,
      summary: { app: 'ok REQUIREMENT_UNCHECKED LOAD_SKIPPED' },
    })
    expect((await check(place, 'app', '--load', '--with', 'plugins')).summary).toEqual({
      app: expect.stringMatching(/^failed/),
      base: 'ok',
    })
  })
})
