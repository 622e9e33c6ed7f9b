import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import {
  chmodSync,
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import { readlink } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { mortise } from './support/cli.ts'
import { manifestOf, pluginFiles, tempDir, writeFiles } from './support/folders.ts'
import { describeWith, findProgram } from './support/programs.ts'
import { createWorld, traffic } from './support/world.ts'
import { patched, pluginZip, withIndex, zipOf } from './support/zips.ts'

const withHelper = (id) =>
  pluginFiles(id, { top: `require('./lib/café.cjs')`, extra: { 'lib/café.cjs': '// a helper' } })
const unflagged = (zip) => withIndex(zip, (entry) => entry.writeUInt16LE(entry.readUInt16LE(8) & ~0x800, 8))
const renamed = (files, rename) => Object.fromEntries(Object.entries(files).map(([path, text]) => [rename(path), text]))

describe('a zip in the plugins folder', () => {
  it('loads in the shapes that Finder, Explorer and PowerShell give it', async () => {
    const world = createWorld()
    const finder = renamed(withHelper('finder'), (path) => `finder/${path.normalize('NFD')}`)
    const litter = { 'finder/.DS_Store': 'x', '__MACOSX/finder/._plugin.json': 'x' }
    const explorer = await zipOf(
      renamed(withHelper('explorer'), (path) => path.replace('é', '?')),
      'My plugin/',
    )
    const codePage437 = Buffer.from('caf\x82', 'latin1')
    writeFiles(world.plugins, {
      'Archive.zip': unflagged(await zipOf({ ...finder, ...litter })),
      'My plugin (2).ZIP': unflagged(patched(explorer, 'caf?', codePage437)),
      'powershell.zip': patched(await zipOf(withHelper('powershell')), 'lib/caf', 'lib\\caf'),
      'vendor/wrapped.zip': await pluginZip('wrapped', { listed: true }),
      'download.zip.part': 'PK',
      '._Archive.zip': 'litter',
    })
    await world.start()
    const active = 'active 1.0.0'
    expect(world.states()).toEqual({ explorer: active, finder: active, powershell: active, wrapped: active })
    expect(world.host.list().plugins.flatMap(({ problems }) => problems)).toEqual([])
  })

  it('upgrades with no failed request, waits out half a copy, and unloads when deleted', async () => {
    const world = createWorld({ watch: true, timing: { settleMs: 30, removalGraceMs: 50 } })
    const path = join(world.plugins, 'shop.zip')
    await world.start()
    writeFileSync(path, await pluginZip('shop'))
    await expect.poll(() => world.version('shop')).toBe('1.0.0')
    const load = traffic(() => world.version('shop'), 2)
    const next = await pluginZip('shop', { version: '1.1.0' })
    writeFileSync(path, next.subarray(0, next.length / 2))
    await expect.poll(() => world.codes('shop')).toEqual(['ZIP_DAMAGED'])
    writeFileSync(path, next)
    await expect.poll(() => world.version('shop')).toBe('1.1.0')
    expect((await load.stop()).filter((answer) => !/^1\.[01]\.0$/.test(answer))).toEqual([])
    rmSync(path)
    await expect.poll(world.states).toEqual({})
  })

  it('keeps its last good build across a restart, rolls back, and is removed', async () => {
    const world = createWorld()
    const copy = async (version) => writeFiles(world.plugins, { 'shop.zip': await pluginZip('shop', { version }) })
    await copy('1.0.0')
    await world.start()
    await copy('1.1.0')
    await world.host.rescan()
    await world.restart()
    await world.host.rollback('shop')
    expect(await world.version('shop')).toBe('1.0.0')
    await world.host.rollback('shop', { undo: true })
    writeFiles(world.plugins, { 'shop.zip': '' })
    await world.restart()
    expect([await world.version('shop'), world.codes('shop')]).toEqual(['1.1.0', ['ZIP_DAMAGED']])
    await world.host.remove('shop')
    expect([world.states(), readdirSync(world.plugins)]).toEqual([{}, []])
  })

  it('unpacks large files whole, and leaves no file open', async () => {
    const world = createWorld()
    const blob = randomBytes(1_500_000)
    const files = { ...pluginFiles('shop'), 'a.bin': blob, 'b.bin': { contents: blob, compress: false }, empty: '' }
    const zip = await zipOf(files)
    const cut = withIndex(zip, (entry) => entry.readUInt32LE(24) === blob.length && entry.writeUInt32LE(1, 16))
    writeFiles(world.plugins, { 'shop.zip': zip, 'half.zip': zip.subarray(0, 2e6), 'bad-sum.zip': cut })
    await world.start()
    const snapshot = join(world.data, 'builds/shop', world.host.builds('shop')[0].hash)
    for (const name of ['a.bin', 'b.bin']) expect(readFileSync(join(snapshot, name)).equals(blob)).toBe(true)
    const opened = async () => {
      const targets = await Promise.all(readdirSync('/dev/fd').map((fd) => readlink(`/dev/fd/${fd}`).catch(() => '')))
      return targets.filter((target) => target.startsWith(world.plugins))
    }
    await expect.poll(opened).toEqual([])
  })

  it('is refused, by the host and by check alike, if it is unsafe, too large or damaged', async () => {
    const world = createWorld()
    const good = pluginFiles('shop')
    const having = async (name) =>
      patched(await zipOf({ ...good, ['x'.repeat(name.length)]: 'out' }), 'x'.repeat(name.length), name)
    const plain = await zipOf({ ...good, 'data.txt': { contents: 'intact', compress: false } })
    const bomb = await zipOf({ ...good, zeros: Buffer.alloc(4e6) })
    const crowd = Buffer.from(plain)
    crowd.writeUInt16LE(65_000, crowd.length - 12)
    const cases = {
      up: [await having('../../../../escaped'), 'ZIP_UNSAFE'],
      backslashes: [await having('a\\..\\..\\escaped'), 'ZIP_UNSAFE'],
      absolute: [await having(join(world.root, 'escaped')), 'ZIP_UNSAFE'],
      drive: [await having('C:/escaped'), 'ZIP_UNSAFE'],
      twice: [await having('index.cjs'), 'ZIP_UNSAFE'],
      'link-out': [await zipOf({ ...good, out: { link: '../..' } }), 'ZIP_UNSAFE'],
      'link-absolute': [await zipOf({ ...good, out: { link: world.root } }), 'ZIP_UNSAFE'],
      'through-link': [
        await zipOf({ ...good, a: { link: '.' }, 'a/b': { link: '..' }, 'a/b/escaped': 'x' }),
        'ZIP_UNSAFE',
      ],
      huge: [withIndex(bomb, (entry) => entry.writeUInt32LE(200 * 2 ** 20, 24)), 'PLUGIN_TOO_LARGE'],
      crowd: [crowd, 'PLUGIN_TOO_LARGE'],
      sparse: ['', 'PLUGIN_TOO_LARGE'],
      liar: [withIndex(bomb, (entry) => entry.readUInt32LE(24) === 4e6 && entry.writeUInt32LE(9, 24)), 'ZIP_DAMAGED'],
      flipped: [patched(plain, 'intact', 'broken'), 'ZIP_DAMAGED'],
      locked: [withIndex(bomb, (entry) => entry.writeUInt16LE(1, 8)), 'ZIP_UNSUPPORTED'],
      deflate64: [withIndex(bomb, (entry) => entry.writeUInt16LE(9, 10)), 'ZIP_UNSUPPORTED'],
      several: [await zipOf({ 'a/plugin.json': '', 'b/plugin.json': '' }), 'ZIP_SEVERAL_PLUGINS'],
      empty: [await zipOf({}), 'MANIFEST_MISSING'],
    }
    for (const [name, [zip]] of Object.entries(cases)) writeFileSync(join(world.plugins, `${name}.zip`), zip)
    truncateSync(join(world.plugins, 'sparse.zip'), 257 * 2 ** 20)
    await world.start()
    const { plugins } = world.host.list()
    expect(Object.fromEntries(plugins.map(({ folder, problems }) => [folder, problems[0].code]))).toEqual(
      Object.fromEntries(Object.entries(cases).map(([name, [, code]]) => [`${name}.zip`, code])),
    )
    expect(readdirSync(world.root, { recursive: true }).filter((path) => path.includes('escaped'))).toEqual([])
    expect(JSON.parse((await mortise(['check', world.plugins, '--format', 'json'])).stdout).plugins).toEqual(plugins)
  })
})

describeWith('zip', findProgram('zip'), 'zip -r', () => {
  it('makes zips that load, from inside or outside the folder, with links, and as Zip64', async () => {
    const world = createWorld()
    const zip = (cwd, ...args) => execFileSync('zip', ['-qr', ...args], { cwd })
    const made = (id, files = withHelper(id)) => writeFiles(join(world.root, 'out', id), files)
    zip(made('inside'), join(world.plugins, 'inside.zip'), '.')
    zip(made('wide'), '-fz', join(world.plugins, 'wide.zip'), '.')
    made('deep')
    zip(world.root, join(world.plugins, 'deep.zip'), './out/deep')
    const linked = made(
      'linked',
      pluginFiles('linked', { top: `require('./alias/a.cjs')`, extra: { 'real/b.cjs': '' } }),
    )
    symlinkSync('real', join(linked, 'alias'))
    symlinkSync('b.cjs', join(linked, 'real/a.cjs'))
    zip(linked, '-y', join(world.plugins, 'linked.zip'), '.')
    await world.start()
    expect(Object.values(world.states())).toEqual(Array(4).fill('active 1.0.0'))
  })
})

describe('pack', () => {
  const sources = {
    'plugin.json': manifestOf('shop', { main: 'src/index.ts' }),
    'src/index.ts': `const answer: string = 'packed'
export default { activate: (ctx) => ctx.http((app) => app.get('/', { config: { access: 'public' } }, async () => answer)) }`,
  }

  it('gives the same bytes from sources or their build, whatever the place, time zone or file times', async () => {
    const world = createWorld()
    const [first, second] = [writeFiles(tempDir(), sources), writeFiles(join(tempDir(), 'a/b'), sources)]
    const packed = await mortise(['pack'], { cwd: first, env: { TZ: 'Pacific/Kiritimati' } })
    expect(packed).toMatchObject({ status: 0, stdout: expect.stringContaining('into shop-1.0.0.zip') })
    await mortise(['build', second, '--out', world.root])
    utimesSync(join(world.root, 'shop/index.cjs'), 5, 5)
    chmodSync(join(world.root, 'shop/index.cjs'), 0o600)
    writeFiles(world.root, { 'shop/left-behind.txt': 'x' })
    await mortise(['pack', join(world.root, 'shop'), '--out', world.plugins], { env: { TZ: 'America/Adak' } })
    expect(readFileSync(join(world.plugins, 'shop-1.0.0.zip'))).toEqual(readFileSync(join(first, 'shop-1.0.0.zip')))
    await world.start()
    expect([await world.text('/plugins/shop/'), world.codes('shop')]).toEqual(['packed', []])
  })

  it('zips a hand-written plugin as it is, with its links, and never its own output', async () => {
    const world = createWorld()
    const cwd = writeFiles(
      tempDir(),
      pluginFiles('shop', { top: `require('./lib/alias/a.cjs')`, extra: { 'real/a.cjs': '' } }),
    )
    mkdirSync(join(cwd, 'lib'))
    symlinkSync('../real', join(cwd, 'lib/alias'))
    const [once, twice] = [await mortise(['pack'], { cwd }), await mortise(['pack'], { cwd })]
    expect(twice).toEqual(once)
    cpSync(join(cwd, 'shop-1.0.0.zip'), join(world.plugins, 'shop.zip'))
    await world.start()
    expect(await world.version('shop')).toBe('1.0.0')
  })

  it('writes nothing for a plugin that would not load', async () => {
    const cwd = writeFiles(tempDir(), { ...pluginFiles('shop', { listed: true }), 'index.cjs': 'altered' })
    expect(await mortise(['pack'], { cwd })).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('BUILD_INCOMPLETE'),
    })
    expect((await mortise(['pack', 'nowhere'], { cwd })).status).toBe(2)
    expect(readdirSync(cwd)).toEqual(['index.cjs', 'plugin.json'])
  })
})
