import { execFileSync } from 'node:child_process'
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { pluginFiles, writeFiles } from './support/folders.ts'
import { describeWith, findProgram } from './support/programs.ts'
import { createWorld, traffic } from './support/world.ts'

const build = (version, listed = false) =>
  pluginFiles('a', {
    version,
    listed,
    activate: `note('start ' + ctx.version + ' ' + require('./lib/part.cjs'))`,
    extra: { 'lib/part.cjs': `module.exports = '${version}'` },
  })

/** Only notifications can find these changes: the periodic rescan is an hour away. */
async function expectSeamless(change, arrange = (world) => writeFiles(join(world.plugins, 'a'), build('1.0.0'))) {
  const world = createWorld({ watch: true, timing: { rescanMs: 3_600_000 } })
  arrange(world)
  await world.start()
  const load = traffic(() => world.version('a'), 1)
  for (const version of ['1.1.0', '1.2.0']) {
    await change(world, writeFiles(join(world.root, version, 'a'), build(version)), version)
    await expect.poll(() => load.answers.at(-1)).toBe(version)
  }
  expect([...new Set(await load.stop())].filter((answer) => !/^1\.\d\.0$/.test(answer))).toEqual([])
  expect(world.trace).toEqual(['start 1.0.0 1.0.0', 'start 1.1.0 1.1.0', 'start 1.2.0 1.2.0'])
}

function swapLink(target, path) {
  symlinkSync(target, `${path}_tmp`)
  renameSync(`${path}_tmp`, path)
}

it('follows cp -r over the folder', () =>
  expectSeamless((world, fresh) => execFileSync('cp', ['-r', fresh, world.plugins])))

it('follows mv into place', () =>
  expectSeamless((world, fresh, version) => {
    renameSync(join(world.plugins, 'a'), join(world.root, `old-${version}`))
    renameSync(fresh, join(world.plugins, 'a'))
  }))

it('takes deleting and copying back for an upgrade, with no gap', () =>
  expectSeamless(async (world, fresh) => {
    world.remove('a')
    // The pause is the input here: long enough for the host to notice, and within its 2 s of grace.
    await new Promise((done) => setTimeout(done, 800))
    renameSync(fresh, join(world.plugins, 'a'))
  }))

it('follows a swapped link', () =>
  expectSeamless(
    (world, fresh) => swapLink(fresh, join(world.plugins, 'a')),
    (world) => symlinkSync(writeFiles(join(world.root, 'first'), build('1.0.0')), join(world.plugins, 'a')),
  ))

it.each([
  ['the plugins folder', '', ['a']],
  ['one plugin', 'a', ['plugin.json', 'index.cjs', 'lib']],
])('follows a Kubernetes mount of %s', (_what, folder, names) => {
  const publish = (world, version) => {
    const mount = join(world.plugins, folder)
    writeFiles(join(mount, `..${version}`, folder ? '' : 'a'), build(version))
    swapLink(`..${version}`, join(mount, '..data'))
    return mount
  }
  return expectSeamless(
    (world, _fresh, version) => publish(world, version),
    (world) => {
      const mount = publish(world, '1.0.0')
      for (const name of names) symlinkSync(`..data/${name}`, join(mount, name))
    },
  )
})

it('follows the whole plugins folder being replaced', () =>
  expectSeamless((world, fresh, version) => {
    renameSync(world.plugins, join(world.root, `old-${version}`))
    renameSync(join(fresh, '..'), world.plugins)
  }))

describeWith('rsync', findProgram('rsync'), 'rsync', () => {
  it('is followed', () =>
    expectSeamless((world, fresh) => execFileSync('rsync', ['-a', '--checksum', '--delete', fresh, world.plugins])))
})

describeWith('zip unzip', findProgram('zip') && findProgram('unzip'), 'unzip', () => {
  it('is followed', () =>
    expectSeamless((world, fresh) => {
      execFileSync('zip', ['-qr', 'a.zip', 'a'], { cwd: join(fresh, '..') })
      execFileSync('unzip', ['-qo', join(fresh, '../a.zip'), '-d', world.plugins])
    }))
})

it.each([
  ['first', ['plugin.json', 'new.txt', 'index.cjs', 'lib/part.cjs']],
  ['last', ['new.txt', 'lib/part.cjs', 'index.cjs', 'plugin.json']],
])('leaves a build with "files" alone until a stalled copy ends, manifest %s', async (_order, paths) => {
  const world = createWorld()
  const dir = writeFiles(join(world.plugins, 'a'), build('1.0.0', true))
  await world.start()
  const next = pluginFiles('a', {
    version: '2.0.0',
    listed: true,
    activate: `note('start 2')`,
    extra: { 'lib/part.cjs': '// two', 'new.txt': 'new' },
  })
  for (const path of paths) {
    writeFileSync(join(dir, path), next[path].slice(0, next[path].length / 2))
    await world.host.rescan()
    expect(world.trace).toEqual(['start 1.0.0 1.0.0'])
    expect(world.entry('a').problems).not.toEqual([])
    writeFileSync(join(dir, path), next[path])
    await world.host.rescan()
  }
  expect(world.trace).toEqual(['start 1.0.0 1.0.0', 'start 2'])
  expect(world.entry('a').problems).toEqual([])
})

it('finds by its periodic rescan a change that sends no notification', async () => {
  const world = createWorld({ watch: true, timing: { rescanMs: 100 } })
  const releases = join(world.root, 'releases')
  for (const version of ['1.0.0', '2.0.0']) writeFiles(join(releases, version), build(version))
  symlinkSync('1.0.0', join(releases, 'current'))
  symlinkSync(join(releases, 'current'), join(world.plugins, 'a'))
  await world.start()
  await world.host.rescan()
  swapLink('2.0.0', join(releases, 'current'))
  await expect.poll(() => world.version('a')).toBe('2.0.0')
})

it('reports a plugins folder that cannot be read, and keeps everything running, even across a restart', async () => {
  const world = createWorld({ watch: true })
  world.put('a')
  await world.start()
  rmSync(world.plugins, { recursive: true })
  for (const step of [() => world.host.rescan(), world.restart]) {
    await step()
    expect(world.host.list()).toMatchObject({
      plugins: [{ state: 'active' }],
      problems: [{ code: 'PLUGINS_FOLDER_UNREADABLE' }],
    })
    expect(await world.version('a')).toBe('1.0.0')
  }
  mkdirSync(world.plugins)
  world.put('a', { version: '2.0.0' })
  await expect.poll(() => world.version('a')).toBe('2.0.0')
  expect(world.host.list().problems).toEqual([])
})
