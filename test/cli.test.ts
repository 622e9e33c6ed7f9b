import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { CLI, folderFlags, mortise, run, serve, spawnServe } from './support/cli.ts'
import { folders, manifestOf, pluginFiles, ROOT, tempDir, writeFiles } from './support/folders.ts'
import { describeWith, findProgram } from './support/programs.ts'
import { createWorld } from './support/world.ts'

describe('serve', () => {
  it('says in one line that the port is taken, or the data folder is in use or unwritable', async () => {
    const place = folders()
    const { url } = await serve(place)
    writeFileSync(join(place.root, 'file'), '')
    for (const [flags, line] of [
      [
        ['--data', join(place.root, 'other'), '--port', new URL(url).port],
        /^mortise: port \d+ is already in use.*--port\.\n$/,
      ],
      [[], /^mortise: another Mortise host is using the data folder.*--data\.\n$/],
      [['--data', join(place.root, 'file/data')], /^mortise: the data folder .* cannot be written to.*--data\.\n$/],
      [['--data', join(place.plugins, 'data')], /^mortise: the data folder .* is inside the plugins folder.*\n$/],
    ]) {
      expect(await mortise(['serve', ...folderFlags(place), ...flags])).toMatchObject({
        status: 1,
        stderr: expect.stringMatching(line),
      })
    }
  })

  it('takes a flag over a variable, and a variable over the config file', async () => {
    const cwd = tempDir()
    for (const name of ['file', 'variable', 'flag']) writeFiles(join(cwd, name, name), pluginFiles(name))
    writeFileSync(
      join(cwd, 'mortise.config.json'),
      Buffer.from('\ufeff{ // here\r\n "plugins": "file", "port": 0, }', 'utf16le'),
    )
    const env = { MORTISE_PLUGINS: 'variable' }
    for (const [expected, args, options] of [
      ['file', [], {}],
      ['variable', [], { env }],
      ['flag', ['--plugins', 'flag'], { env }],
    ]) {
      const host = spawnServe(args, { cwd, ...options })
      expect((await host.ready).plugins).toMatchObject([{ id: expected, state: 'active' }])
      await host.kill('SIGTERM')
    }
  })

  it('reports a faulty config file by line', async () => {
    const cwd = writeFiles(tempDir(), { 'mortise.config.json': '{\n  "port": "eighty",\n  "plugin": "x"\n}' })
    const { status, stderr } = await mortise(['serve'], { cwd })
    expect(status).toBe(2)
    expect(stderr).toContain('mortise.config.json:2:11  "port" must be a port number')
    expect(stderr).toContain('did you mean "plugins"?')
  })
})

describeWith('bsdutils', process.platform === 'linux' && findProgram('script'), 'serve on a terminal', () => {
  it('prints a table, the reasons and the URL', async () => {
    const place = folders()
    place.put('good', { activate: `ctx.events.on('host.started', () => process.kill(process.pid, 'SIGTERM'))` })
    place.put('future', { engines: { mortise: '^2.0.0' } })
    const { stdout } = await run('script', ['-qec', '"$NODE" "$CLI" serve --port 0', '/dev/null'], {
      cwd: place.root,
      env: { NODE: process.execPath, CLI },
    })
    expect(stdout).toMatch(/future +1\.0\.0 +blocked.*\s+good +1\.0\.0 +active/)
    expect(stdout).toContain('future/plugin.json:6:16  needs Mortise ^2.0.0, but this host runs Mortise 1.0.0')
    expect(stdout).toMatch(/listening on http:\/\/127\.0\.0\.1:\d+/)
  })
})

it.each([
  [['nonsense']],
  [['check']],
  [['check', 'no-such-folder']],
  [['check', '.', '--format', 'xml']],
  [['serve', '--port', 'abc']],
  [['build', '.']],
])('exits 2 for the wrong call %j', async (args) => {
  const { status, stderr } = await mortise(args, { cwd: tempDir() })
  expect(status).toBe(2)
  expect(stderr).not.toMatch(/^$|\n\s+at /)
})

describe('check', () => {
  const check = async (...args) => {
    const { status, stdout } = await mortise(['check', ...args, '--format', 'json'])
    return { status, ...JSON.parse(stdout) }
  }

  it('agrees with the host, and runs no code', async () => {
    const world = createWorld()
    const ran = join(world.root, 'ran')
    const top = `require('fs').appendFileSync(${JSON.stringify(ran)}, module.id.includes('good') ? 'good' : 'other')`
    world.put('good', { top, typo: 1 })
    world.put('future', { top, engines: { mortise: '^2.0.0' } })
    world.put('needy', { top, requires: { future: '*', good: '^2' } })
    writeFiles(world.plugins, { 'empty/plugin.json': '' })
    const { status, ...checked } = await check(world.plugins)
    expect([status, existsSync(ran)]).toEqual([1, false])
    await world.start()
    expect(checked).toEqual(JSON.parse(JSON.stringify(world.host.list()).replace('"active"', '"ok"')))
    expect(readFileSync(ran, 'utf8')).toBe('good')
  })

  it('judges one plugin or manifest, alone, against a folder, or against another host', async () => {
    const place = folders()
    place.put('base')
    place.put('app', { requires: { base: '^1' } })
    const next = writeFiles(join(place.root, 'next'), pluginFiles('base', { version: '2.0.0' }))
    for (const path of ['app', 'app/plugin.json']) {
      expect(await check(join(place.plugins, path))).toMatchObject({
        status: 0,
        plugins: [{ state: 'ok', problems: [{ code: 'REQUIREMENT_UNCHECKED' }] }],
      })
    }
    expect(await check(next, '--with', place.plugins)).toMatchObject({
      status: 1,
      plugins: [{ id: 'app' }, { problems: [{ code: 'UPGRADE_HELD' }] }],
    })
    expect(await check(next, '--host-version', '2.0.0')).toMatchObject({ status: 1, plugins: [{ state: 'blocked' }] })
  })

  it("prints a folder's name as text", async () => {
    const { stdout } = await mortise(['check', writeFiles(tempDir(), { 'a\u001b[2J\nb/plugin.json': '' })])
    expect(stdout).toContain('"a\\u001b[2J b" is blocked')
  })
})

describe('build', () => {
  const sources = (code) => ({
    'plugin.json': manifestOf('made', { main: 'src/index.ts' }),
    'src/index.ts': code,
    'assets/a.txt': 'asset',
  })
  const GOOD = `import { definePlugin } from 'mortise/plugin-sdk'
import { readFileSync } from 'node:fs'
import word from 'a-package'
export default definePlugin({ activate(ctx): void {
  throw new Error(word + readFileSync(new URL('assets/a.txt', import.meta.url)))
} })`

  it('makes a self-contained folder, the same each time, whose errors point at the sources', async () => {
    const world = createWorld()
    const source = writeFiles(tempDir(), {
      ...sources(GOOD),
      'node_modules/a-package/index.js': `module.exports = 'an '`,
    })
    const other = tempDir()
    for (const out of [world.plugins, world.plugins, join(other, 'deeper')])
      expect((await mortise(['build', source, '--out', out])).status).toBe(0)
    const manifest = readFileSync(join(world.plugins, 'made/plugin.json'), 'utf8')
    expect(Object.keys(JSON.parse(manifest).files)).toEqual(expect.arrayContaining(['assets/a.txt', 'index.cjs']))
    expect(readFileSync(join(other, 'deeper/made/plugin.json'), 'utf8')).toBe(manifest)
    expect(readdirSync(world.plugins)).toEqual(['made'])
    await world.start()
    expect(world.entry('made').problems).toMatchObject([
      { message: 'activate threw: an asset', file: 'made/src/index.ts', line: 5 },
    ])
  })

  it('leaves the earlier build when the sources are wrong, and never replaces what is not a build', async () => {
    const out = tempDir()
    const source = writeFiles(join(tempDir(), 'made'), sources('export const activate = () => {}'))
    expect((await mortise(['build', source, '--out', join(source, '..')])).stderr).toContain('holds its sources')
    expect(
      (await mortise(['build', source, '--out', writeFiles(tempDir(), { 'made/diary.txt': '' })])).stderr,
    ).toContain('not an earlier build')
    await mortise(['build', source, '--out', out])
    const before = readFileSync(join(out, 'made/index.cjs'))
    writeFiles(source, sources(GOOD))
    expect(await mortise(['build', '.', '--out', out], { cwd: source })).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('src/index.ts:3:18  Could not resolve "a-package"'),
    })
    expect([readdirSync(out), readFileSync(join(out, 'made/index.cjs'))]).toEqual([['made'], before])
  })
})

it('operates a running host from the command line', async () => {
  const place = folders()
  const cli = (...args) => mortise([...args, '--data', place.data])
  expect(await cli('status')).toMatchObject({ status: 1, stderr: expect.stringContaining('no host is running') })
  place.put('base')
  place.put('app', { requires: { base: '*' } })
  const host = await serve(place)
  place.put('base', { version: '1.1.0' })
  await host.rescan()
  expect(await cli('status')).toMatchObject({ status: 0, stdout: expect.stringMatching(/base +1\.1\.0 +active/) })
  expect((await cli('builds', 'base')).stdout).toMatch(/1\.1\.0.*\n1\.0\.0/)
  expect((await cli('rollback', 'base')).stdout).toContain('base 1.0.0 is active.')
  expect((await cli('disable', 'base')).stdout).toContain('app 1.0.0 is blocked.')
  expect(await cli('status')).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('needs base *, which is disabled'),
  })
  expect(await cli('enable', 'bas')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('did you mean "base"?'),
  })
  for (const action of ['enable', 'reload']) expect((await cli(action, 'base')).status).toBe(0)
  expect((await cli('remove', 'app')).stdout).toBe('app was removed.\n')
  expect((await cli('history', 'base')).stdout).toMatch(/rollback +1\.1\.0 -> 1\.0\.0 +done/)
})

it('the import check catches each wrong direction', async () => {
  const root = writeFiles(tempDir(), {
    'plugin-sdk/a.ts': `import type { X } from '../host/a.ts'`,
    'host/a.ts': `import './b.ts'`,
    'host/b.ts': `await import('./a.ts')`,
    'host/resolver/a.ts': `import 'node:fs'`,
    'host/builds/a.ts': `import '../runtime/a.ts'`,
    'plugins/p/src/a.ts': `import 'mortise'`,
  })
  const { status, stdout } = await run(process.execPath, [join(ROOT, 'scripts/check-imports.mjs'), root])
  expect(status).toBe(1)
  for (const fault of [
    'SDK imports nothing',
    'plugin imports only',
    'are pure',
    'later in the flow',
    'host/a.ts -> host/b.ts -> host/a.ts',
  ])
    expect(stdout).toContain(fault)
})
