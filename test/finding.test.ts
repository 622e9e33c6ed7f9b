import { execFileSync } from 'node:child_process'
import { closeSync, cpSync, ftruncateSync, mkdirSync, openSync, renameSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { manifestOf, pluginFiles, writeFiles } from './support/folders.ts'
import { createWorld } from './support/world.ts'

it('finds plugins under any name, in one wrapper, and through links, and ignores litter', async () => {
  const world = createWorld()
  world.put('spaced', { folder: 'My Plugin (1) é#%?' })
  world.put('zipped', { folder: 'archive-main/zipped' })
  world.put('scoped', { folder: '@acme/scoped', extra: { '.DS_Store': '', '._index.cjs': '' } })
  for (const folder of ['node_modules/x', '.Trash/x', '__MACOSX/x', 'archive-main/__MACOSX'])
    world.put('litter', { folder })
  writeFiles(world.plugins, { '.DS_Store': '', 'README.txt': '', 'emptied/Thumbs.db': '' })
  symlinkSync(writeFiles(join(world.root, 'elsewhere'), pluginFiles('linked')), join(world.plugins, 'link'))
  symlinkSync('nowhere', join(world.plugins, 'My Plugin (1) é#%?', '.#index.cjs'))
  symlinkSync('.', join(world.plugins, '@acme/scoped/loop'))
  execFileSync('mkfifo', [join(world.plugins, '@acme/scoped/pipe')])
  await world.start()
  expect(world.host.list().plugins).toMatchObject(
    [
      ['linked', 'link'],
      ['scoped', '@acme/scoped'],
      ['spaced', 'My Plugin (1) é#%?'],
      ['zipped', 'archive-main/zipped'],
    ].map(([id, folder]) => ({ id, folder, state: 'active', problems: [] })),
  )
})

it('says what is wrong with each folder that holds no usable plugin', async () => {
  const world = createWorld()
  symlinkSync('nowhere', join(world.plugins, 'dangling'))
  symlinkSync('looping', join(world.plugins, 'looping'))
  world.put('deep', { folder: 'deep/er/still' })
  world.put('sources', { main: 'src/index.ts' })
  writeFiles(world.plugins, {
    'notepad/plugin.json.txt': '{}',
    'lost/plugin.json': manifestOf('lost'),
    'lost/index.js': '',
  })
  writeFiles(world.plugins, { 'escape/plugin.json': manifestOf('escape'), 'outside.cjs': '' })
  symlinkSync('../outside.cjs', join(world.plugins, 'escape/index.cjs'))
  await world.start()
  const told = Object.fromEntries(
    world.host
      .list()
      .plugins.map(({ folder, state, problems: [first] }) => [folder, `${state}: ${first.message}. ${first.hint}`]),
  )
  expect(told).toEqual({
    dangling: expect.stringMatching(/^blocked: .*"nowhere", which does not exist/),
    looping: expect.stringMatching(/^blocked: .*leads in a loop/),
    deep: expect.stringMatching(/^blocked: .*There is one in "er\/still"/),
    sources: expect.stringMatching(/^blocked: these are sources.*mortise build/),
    notepad: expect.stringMatching(/^blocked: .*"plugin.json.txt" is the manifest, rename it/),
    lost: expect.stringMatching(/^blocked: .*Did you mean "index.js"/),
    escape: expect.stringMatching(/^blocked: "main" leads outside/),
  })
})

it('finds the manifest and the entry as Windows, macOS and Node would', async () => {
  const world = createWorld()
  const code = 'exports.activate = () => {}'
  writeFiles(world.plugins, { 'a/Plugin.JSON': manifestOf('a', { main: 'Lib\\INDEX.cjs' }), 'a/lib/index.cjs': code })
  writeFiles(world.plugins, { 'b/plugin.json': manifestOf('b', { main: 'lib' }), 'b/lib/index.js': code })
  writeFiles(world.plugins, { 'c/plugin.json': manifestOf('c', { main: 'caf\u00e9.cjs' }), 'c/cafe\u0301.cjs': code })
  await world.start()
  expect(world.states()).toEqual({ a: 'active 1.0.0', b: 'active 1.0.0', c: 'active 1.0.0' })
})

it("keeps a plugin's own packages, including those that pnpm links", async () => {
  const world = createWorld()
  const dir = world.put('a', {
    activate: `note(require('outer'))`,
    extra: {
      'node_modules/.pnpm/outer/node_modules/outer/index.js': `module.exports = require('inner')`,
      'node_modules/.pnpm/outer/node_modules/inner/index.js': `module.exports = 'found'`,
    },
  })
  symlinkSync('.pnpm/outer/node_modules/outer', join(dir, 'node_modules/outer'))
  await world.start()
  expect(world.trace).toEqual(['found'])
})

it('runs the highest version that can, and reports the rest as passed over', async () => {
  const world = createWorld()
  world.put('a', { folder: 'a-1', version: '1.0.0' })
  world.put('a', { folder: 'a copy', version: '1.10.0' })
  world.put('a', { folder: 'a', version: '1.10.0' })
  world.put('a', { folder: 'a-2', version: '2.0.0', activate: 'throw new Error("broken")' })
  world.put('a', { folder: 'a-3', version: '3.0.0', engines: { mortise: '^2' } })
  await world.start()
  expect(world.entry('a')).toMatchObject({ folder: 'a', version: '1.10.0', state: 'active' })
  expect(world.codes('a')).toEqual([
    'HOST_INCOMPATIBLE',
    'PASSED_OVER',
    'ACTIVATION_FAILED',
    'PASSED_OVER',
    'PASSED_OVER',
    'PASSED_OVER',
  ])

  for (const folder of ['a', 'a copy']) world.remove(folder)
  await world.host.rescan()
  expect(await world.version('a')).toBe('1.0.0')
})

it('refuses a plugin past the size or file limit', async () => {
  const world = createWorld()
  const sparse = openSync(join(world.put('big'), 'blob'), 'w')
  ftruncateSync(sparse, 257 * 1024 * 1024)
  closeSync(sparse)
  const many = join(world.put('many'), 'files')
  mkdirSync(many)
  for (let n = 0; n < 20_000; n++) writeFileSync(join(many, String(n)), '')
  await world.start()
  expect(world.entry('big').problems[0].message).toContain('limit of 256 MB')
  expect(world.entry('many').problems[0].message).toContain('limit of 20,000 files')
})

it('starts what is copied in, unblocks what waited for it, and stops what is deleted, dependents first', async () => {
  const world = createWorld({ watch: true, timing: { removalGraceMs: 50, rescanMs: 3_600_000 } })
  const activate = `note('start ' + ctx.id); ctx.onDispose(() => note('stop ' + ctx.id))`
  world.put('app', { activate, requires: { base: '^1.0.0' } })
  await world.start()
  expect(world.codes('app')).toEqual(['REQUIREMENT_MISSING'])

  cpSync(writeFiles(join(world.root, 'base'), pluginFiles('base', { activate })), join(world.plugins, 'base'), {
    recursive: true,
  })
  await expect.poll(world.states).toEqual({ app: 'active 1.0.0', base: 'active 1.0.0' })
  world.remove('base')
  await expect.poll(() => world.trace).toEqual(['start base', 'start app', 'stop app', 'stop base'])
  expect(world.states()).toEqual({ app: 'blocked 1.0.0' })
})

it('does not restart a plugin whose folder is renamed or littered', async () => {
  const world = createWorld()
  world.put('a', { activate: `note('start')` })
  await world.start()
  renameSync(join(world.plugins, 'a'), join(world.plugins, 'renamed'))
  writeFiles(join(world.plugins, 'renamed'), { '.index.cjs.swp': 'x', 'index.cjs~': 'x' })
  await world.host.rescan()
  expect(world.entry('a').folder).toBe('renamed')
  expect(world.trace).toEqual(['start'])
})

it('warns of a build that was copied into the folder that it was meant to replace', async () => {
  const world = createWorld()
  world.put('a')
  await world.start()
  await world.install('a', { folder: 'a/a', version: '2.0.0' })
  expect(world.entry('a')).toMatchObject({ version: '1.0.0', problems: [{ code: 'COPY_NESTED', severity: 'warning' }] })
})

it('warns of an option that createHost does not have', async () => {
  const world = createWorld({ plugin: 'x', timing: { drainMS: 1 } })
  await world.start()
  expect(world.logs[0].problems).toMatchObject([
    { message: 'createHost has no option "plugin"', hint: expect.stringContaining('"plugins"') },
    { message: 'createHost has no option "timing.drainMS"', hint: expect.stringContaining('"drainMs"') },
  ])
})
