import { generateKeyPairSync } from 'node:crypto'
import { appendFileSync, existsSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { readTrustedKeys } from '../dist/host/builds/trusted-keys.js'
import { signPlugin } from '../dist/host/shipping/sign-plugin.js'
import { mortise, serve } from './support/cli.ts'
import { folders, pluginFiles, tempDir, writeFiles } from './support/folders.ts'
import { AS_ADMIN, createWorld } from './support/world.ts'
import { pluginZip } from './support/zips.ts'

const [ours, theirs] = [generateKeyPairSync('ed25519'), generateKeyPairSync('ed25519')]
const pem = (key) => key.export({ type: key.type === 'public' ? 'spki' : 'pkcs8', format: 'pem' })

function trustingWorld() {
  const trustedKeys = join(writeFiles(tempDir(), { 'trusted.pem': pem(ours.publicKey) }), 'trusted.pem')
  const world = createWorld({ trustedKeys })
  const signed = async (id, plugin = {}, pair = ours) => {
    const dir = world.put(id, { listed: true, ...plugin })
    await signPlugin(dir, pair.privateKey)
    return dir
  }
  const snapshot = (id) => join(world.data, 'builds', id, world.host.builds(id)[0].hash)
  return { world, signed, snapshot, trustedKeys }
}

it('makes a key, signs folders and zips with it, and serves only those', async () => {
  const place = folders()
  const run = (...args) => mortise(args, { cwd: place.root })
  expect((await run('keygen', 'team')).status).toBe(0)
  expect(statSync(join(place.root, 'team.key')).mode & 0o777).toBe(0o600)
  expect(await run('keygen', 'team')).toMatchObject({ status: 2, stderr: expect.stringContaining('exists already') })

  const manifest = join(place.put('folder'), 'plugin.json')
  writeFileSync(manifest, `// mine\n${readFileSync(manifest)}`)
  place.put('unsigned')
  writeFiles(place.root, { 'plugins/late.zip': await pluginZip('late') })
  writeFiles(join(place.root, 'packed'), pluginFiles('packed'))
  await run('sign', 'plugins/folder', '--key', 'team.key')
  await run('sign', 'plugins/late.zip', '--key', 'team.key')
  await run('pack', 'packed', '--key', 'team.key', '--out', 'plugins')
  expect(readFileSync(manifest, 'utf8')).toMatch(/^\/\/ mine\n.*"files"/s)
  expect(await run('sign', 'packed', '--key', 'team.pub')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('is a public key'),
  })

  const { list } = await serve(place, ['--trusted-keys', join(place.root, 'team.pub')])
  const states = (await list()).plugins.filter(({ folder }) => folder).map(({ id, state }) => `${id} ${state}`)
  expect(states).toEqual(['folder active', 'late active', 'packed active', 'unsigned blocked'])
})

it('runs nothing unsigned, altered or added to, and check agrees', async () => {
  const { world, signed, trustedKeys } = trustingWorld()
  const activate = `note(ctx.id)`
  writeFiles(await signed('good', { activate }), { '.DS_Store': 'litter is never copied' })
  await signPlugin(await signed('rotated', { activate }), theirs.privateKey)
  world.put('unsigned', { activate, listed: true })
  await signed('stranger', { activate }, theirs)
  appendFileSync(join(await signed('code', { activate }), 'index.cjs'), ' ')
  appendFileSync(join(await signed('manifest', { activate }), 'plugin.json'), ' ')
  await signed('rehashed')
  world.put('rehashed', { activate, listed: true })
  writeFiles(await signed('added', { activate }), { 'node_modules/x/index.js': '' })
  symlinkSync(world.root, join(await signed('linked', { activate }), 'node_modules'))
  writeFiles(await signed('garbled', { activate }), { 'plugin.sig': 'nonsense' })
  await world.start({ plugins: [world.plugins, { manifest: { id: 'object', version: '1.0.0' }, activate() {} }] })

  const plugins = world.host.list().plugins.filter(({ folder }) => folder)
  expect(Object.fromEntries(plugins.map(({ id, problems }) => [id, problems[0]?.code]))).toEqual({
    good: undefined,
    rotated: undefined,
    unsigned: 'SIGNATURE_MISSING',
    stranger: 'SIGNATURE_UNTRUSTED',
    code: 'BUILD_INCOMPLETE',
    manifest: 'SIGNATURE_INVALID',
    rehashed: 'SIGNATURE_INVALID',
    added: 'FILES_ADDED',
    linked: 'FILES_ADDED',
    garbled: 'SIGNATURE_INVALID',
  })
  expect([world.trace.sort(), world.entry('object').state]).toEqual([['good', 'rotated'], 'active'])
  const { stdout } = await mortise(['check', world.plugins, '--trusted-keys', trustedKeys, '--format', 'json'])
  expect(JSON.parse(stdout).plugins.map(({ problems }) => problems)).toEqual(plugins.map(({ problems }) => problems))
})

it('keeps a signed build running when an unsigned one is copied in or uploaded', async () => {
  const { world, signed } = trustingWorld()
  await signed('shop')
  await world.start()
  await world.install('shop', { version: '1.1.0' })
  await world.restart()
  expect([await world.version('shop'), world.codes('shop')]).toEqual(['1.0.0', ['SIGNATURE_INVALID']])
  const body = await pluginZip('shop', { version: '1.2.0' })
  const preview = await (await world.fetch('/api/uploads', { method: 'POST', headers: AS_ADMIN, body })).json()
  expect(preview).toMatchObject({ installable: false, problems: [{ code: 'SIGNATURE_MISSING' }] })
  expect((await world.api('POST', `/api/uploads/${preview.id}/install`)).status).toBe(409)
})

it('holds builds that were kept before it had keys to the same rule', async () => {
  const { world, signed } = trustingWorld()
  world.put('plain')
  world.put('shop')
  await world.start({ trustedKeys: undefined })
  await signed('shop', { version: '1.1.0' })
  await world.host.rescan()
  await world.host.rollback('shop')
  await world.restart()
  expect(world.states()).toMatchObject({ plain: 'blocked 1.0.0', shop: 'active 1.1.0' })
  await expect(world.host.rollback('shop')).rejects.toThrow(/not rolled back.*only signed plugins/)
})

it('mends a snapshot that was changed, and refuses one that it cannot mend', async () => {
  const { world, signed, snapshot } = trustingWorld()
  const dirs = [await signed('mended'), await signed('orphan')]
  await world.start()
  for (const id of ['mended', 'orphan']) {
    const file = join(snapshot(id), 'index.cjs')
    writeFileSync(file, readFileSync(file, 'utf8').replace('ctx.version', '"tampered!"'))
    writeFiles(snapshot(id), { 'extra.js': '' })
  }
  writeFiles(dirs[1], { 'plugin.json': '' })
  await world.restart()
  expect([await world.version('mended'), existsSync(join(snapshot('mended'), 'extra.js'))]).toEqual(['1.0.0', false])
  expect(await world.status('/plugins/orphan/version')).toBe(404)
})

it('converts a signed ES module afresh at each start', async () => {
  const { world, signed, snapshot } = trustingWorld()
  await signed('modern', {
    main: 'index.mjs',
    code: `export default { activate: (ctx) => ctx.services.get('host.probe').trace.push('signed') }`,
  })
  await world.start()
  writeFiles(snapshot('modern'), { 'index.mjs.mortise.cjs': 'exports.activate = () => {}' })
  await world.restart()
  expect(world.trace).toEqual(['signed', 'signed'])
})

it('will not sign its own key into a plugin', async () => {
  const dir = folders().put('shop', { extra: { 'team.key': pem(ours.privateKey) } })
  await expect(signPlugin(dir, ours.privateKey)).rejects.toMatchObject({ problems: [{ code: 'PRIVATE_KEY_SHIPPED' }] })
})

const keysIn = (contents) => readTrustedKeys(join(writeFiles(tempDir(), { keys: contents }), 'keys'))
const both = `# release team\n${pem(ours.publicKey)}\n${pem(theirs.publicKey)}`

it.each([
  ['as UTF-16 with Windows line ends', Buffer.from(`\ufeff${both.replaceAll('\n', '\r\n')}`, 'utf16le'), 2],
  ['joined with their byte-order marks', `\ufeff${pem(ours.publicKey).trim()}\ufeff${pem(theirs.publicKey)}`, 2],
  ['indented', both.replace(/^/gm, '\u00a0 '), 2],
  ['with one commented out', pem(ours.publicKey) + pem(theirs.publicKey).replace(/^/gm, '# '), 1],
])('reads trusted keys %s', (_how, contents, count) => {
  expect(keysIn(contents).size).toBe(count)
})

it.each([
  ['', 'holds no key', undefined],
  [both + pem(ours.privateKey), 'this is a private key', 9],
  [pem(generateKeyPairSync('x25519').publicKey), 'X25519, not Ed25519', 1],
  [both.replace('MCow', 'Cow'), 'this key is damaged', 2],
  [both.slice(0, -20), 'expected a whole key', 6],
])('does not start on a faulty file of keys (%#)', async (contents, message, line) => {
  const trustedKeys = join(writeFiles(tempDir(), { keys: contents }), 'keys')
  await expect(createWorld({ trustedKeys }).start()).rejects.toMatchObject({
    problems: [{ message: expect.stringContaining(message), line }],
  })
})
