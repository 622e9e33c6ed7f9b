import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { request } from 'node:http'
import { join } from 'node:path'
import { expect, it, onTestFinished, vi } from 'vitest'
import { AS_ADMIN, createWorld, traffic } from './support/world.ts'
import { pluginZip, zipOf } from './support/zips.ts'

async function start(prepare = (_world) => {}, options = {}) {
  const world = createWorld(options)
  await prepare(world)
  await world.start()
  const send = async (body, headers = { ...AS_ADMIN, 'content-type': 'application/zip' }) => {
    const response = await world.fetch('/api/uploads', { method: 'POST', headers, body, duplex: 'half' })
    return { status: response.status, ...(await response.json()) }
  }
  const upload = async (id, plugin) => send(await pluginZip(id, plugin))
  const install = ({ id }) => world.api('POST', `/api/uploads/${id}/install`)
  const dir = join(world.data, 'uploads')
  const pending = () => (existsSync(dir) ? readdirSync(dir) : [])
  return { world, send, upload, install, pending, names: () => readdirSync(world.plugins) }
}

it('previews a zip without running it, then installs it, and audits both', async () => {
  const { world, upload, install, pending, names } = await start()
  expect((await world.api('GET', '/api/uploads')).body).toEqual({ enabled: true, limitBytes: 64 * 1024 * 1024 })
  const preview = await upload('shop', {
    name: 'Shop',
    permissions: { 'shop.read': 'See it.' },
    activate: `note('ran')`,
  })
  expect(preview).toEqual({
    status: 201,
    id: expect.any(String),
    plugin: { id: 'shop', version: '1.0.0', name: 'Shop' },
    replaces: null,
    changes: ['Installs shop 1.0.0.', 'Adds the permission shop.read.'],
    problems: [],
    installable: true,
  })
  expect([names(), world.trace]).toEqual([[], []])
  expect((await install(preview)).body.plugins).toMatchObject([{ id: 'shop', folder: 'shop.zip', state: 'active' }])
  expect([names(), pending(), (await install(preview)).status]).toEqual([['shop.zip'], [], 404])
  expect(JSON.stringify((await world.api('GET', '/api/audit')).body)).toMatch(/plugin\.upload.*upload\.receive/)
  expect(world.host.history('shop')[0]).toMatchObject({ action: 'upload', by: '(admin token)', to: '1.0.0' })
})

it('names the dependents, replaces a folder without losing it or a request, and can be rolled back', async () => {
  const { world, upload, install, names } = await start(({ put }) => {
    put('base', { extra: { 'notes.txt': 'mine' } })
    put('app', { requires: { base: '^1' } })
    put('top', { requires: { app: '^1' } })
    put('waiting', { requires: { base: '^1.1' } })
    put('apart')
  })
  const preview = await upload('base', { version: '1.1.0' })
  expect(preview.replaces).toBe('1.0.0')
  expect(preview.changes.toSorted()).toEqual([
    'Moves the folder "base" into .replaced/ in the plugins folder.',
    'Restarts app 1.0.0, which uses base.',
    'Restarts top 1.0.0, which uses app.',
    'Starts waiting 1.0.0, which could not run until now.',
    'Upgrades base from 1.0.0 to 1.1.0.',
  ])
  const load = traffic(() => world.version('base'))
  expect((await install(preview)).status).toBe(200)
  expect((await load.stop()).filter((answer) => !/^1\.[01]\.0$/.test(answer))).toEqual([])
  expect(names()).not.toContain('base')
  const [aside] = readdirSync(join(world.plugins, '.replaced'))
  expect(readFileSync(join(world.plugins, '.replaced', aside, 'base/notes.txt'), 'utf8')).toBe('mine')

  await world.host.rollback('base', { force: true })
  expect(await world.version('base')).toBe('1.0.0')
  expect((await install(await upload('base', { version: '1.2.0', activate: 'throw 1' }))).status).toBe(409)
  expect([await world.version('base'), world.codes('base')]).toEqual(['1.0.0', ['ROLLED_BACK']])
  const again = await upload('base', { version: '1.1.0' })
  expect(again.changes).toContain('Ends the rollback to 1.0.0.')
  await install(again)
  expect(await world.version('base')).toBe('1.1.0')
})

it('downgrades on request, and knows the build that is running', async () => {
  const { world, upload, install, names } = await start(async ({ plugins }) => {
    writeFileSync(join(plugins, 'shop-2.0.0.zip'), await pluginZip('shop', { version: '2.0.0' }))
  })
  expect((await upload('shop', { version: '2.0.0' })).changes[0]).toMatch(/^This very build/)
  const preview = await upload('shop')
  expect(preview.changes).toEqual(['Downgrades shop from 2.0.0 to 1.0.0.', 'Takes the place of shop-2.0.0.zip.'])
  await install(preview)
  expect([await world.version('shop'), names()]).toEqual(['1.0.0', ['shop.zip']])
})

it('leaves the folder as it was when the build fails to start', async () => {
  const { world, upload, install, names } = await start(({ put }) => put('shop'))
  for (const id of ['shop', 'fresh']) {
    const refused = await install(await upload(id, { version: '1.1.0', activate: `throw new Error('no till')` }))
    expect(refused).toMatchObject({
      status: 409,
      body: { message: expect.stringMatching(/was not installed.*no till/) },
    })
  }
  expect([names(), world.states(), world.codes('shop')]).toEqual([['shop'], { shop: 'active 1.0.0' }, []])
})

it('refuses what would break a dependent, and installs it once the way is clear', async () => {
  const { world, upload, install } = await start(({ put }) => {
    put('base')
    put('app', { requires: { base: '^1' } })
  })
  const base = await upload('base', { version: '2.0.0' })
  expect(base).toMatchObject({ installable: false, problems: [{ code: 'UPGRADE_HELD' }] })
  expect(base.changes).toContain('It would break app 1.0.0, which needs base ^1.')
  expect((await install(base)).status).toBe(409)
  await world.host.disable('app')
  expect((await install(base)).status).toBe(200)
  expect((await install(await upload('app', { version: '2.0.0', requires: { base: '^2' } }))).status).toBe(200)
  await world.host.enable('app')
  expect(world.states()).toEqual({ app: 'active 2.0.0', base: 'active 2.0.0' })
})

it("never overwrites another plugin's zip that has its name", async () => {
  const { world, upload, install } = await start(async ({ plugins }) => {
    writeFileSync(join(plugins, 'shop.zip'), await pluginZip('other'))
  })
  await install(await upload('shop'))
  expect(world.states()).toEqual({ other: 'active 1.0.0', shop: 'active 1.0.0' })
})

it('takes any content type, and says why a body is no plugin', async () => {
  const { send, pending } = await start()
  const form = new FormData()
  form.set('file', new Blob([await pluginZip('shop')]))
  expect(await send(form, AS_ADMIN)).toMatchObject({ status: 415 })
  for (const [body, code] of [
    [undefined, 'ZIP_DAMAGED'],
    ['hello', 'ZIP_DAMAGED'],
    [await zipOf({ 'a.txt': 'a' }), 'MANIFEST_MISSING'],
    [await zipOf({ 'plugin.json': '{' }), 'MANIFEST_SYNTAX'],
  ]) {
    expect(await send(body, AS_ADMIN)).toMatchObject({ status: 422, problems: [{ code }] })
  }
  expect(pending()).toEqual([])
  for (const type of ['application/x-zip-compressed', 'application/json', 'application/x-www-form-urlencoded']) {
    expect((await send(await pluginZip('shop'), { ...AS_ADMIN, 'content-type': type })).status).toBe(201)
  }
})

it('refuses a body over the limit, announced or not, and forgets one that is cut off', async () => {
  const { world, send, pending } = await start()
  const begin = (length) => {
    const headers = { ...AS_ADMIN, 'content-length': length }
    const sending = request(`${world.host.url}/api/uploads`, { method: 'POST', headers }).on('error', () => {})
    sending.write('PK')
    return sending
  }
  const announced = begin(65 * 1024 * 1024)
  expect((await new Promise((resolve) => announced.on('response', resolve))).statusCode).toBe(413)
  announced.destroy()
  const megabytes = ReadableStream.from(Array(66).fill(Buffer.alloc(1024 * 1024)))
  expect(await send(megabytes)).toMatchObject({ status: 413, code: 'UPLOAD_TOO_LARGE' })

  const stalled = Array.from({ length: 8 }, () => begin(1000))
  await expect.poll(pending).toHaveLength(8)
  expect((await send('more')).status).toBe(429)
  for (const sending of stalled) sending.destroy()
  await expect.poll(pending).toEqual([])
})

it('keeps only the latest few uploads, for a while, and discards on request', async () => {
  const { world, upload, install, pending } = await start()
  const previews = []
  for (let count = 0; count < 9; count++) previews.push(await upload('shop'))
  expect((await world.api('DELETE', `/api/uploads/${previews[1].id}`)).status).toBe(200)
  await expect.poll(pending).toHaveLength(7)
  for (const gone of previews.slice(0, 2)) expect((await install(gone)).body.code).toBe('UPLOAD_UNKNOWN')
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 16 * 60_000 })
  onTestFinished(() => vi.useRealTimers())
  expect((await install(previews[8])).status).toBe(404)
  await world.host.stop()
  expect(pending()).toEqual([])
})

it('can be turned off', async () => {
  const { world, upload, pending } = await start(undefined, { uploads: false })
  expect((await world.api('GET', '/api/uploads')).body.enabled).toBe(false)
  expect([await upload('shop'), pending()]).toMatchObject([{ status: 403, code: 'UPLOADS_OFF' }, []])
})
