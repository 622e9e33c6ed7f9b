import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { mortise, serve } from './support/cli.ts'
import { folders } from './support/folders.ts'
import { createWorld } from './support/world.ts'

const SECRET = 's3cret "quoted" value'
const field = (type, more) => ({ type, description: 'What it is for.', ...more })
const FIELDS = {
  pageSize: field('integer', { minimum: 1, maximum: 100, default: 50 }),
  mode: field('string', { enum: ['calm', 'loud'], default: 'calm' }),
  strict: field('boolean', { default: false }),
  tags: field('list', { default: [] }),
  apiKey: field('string', { secret: true, optional: true, minLength: 8 }),
}
const plugin = (fields = FIELDS, version = '1.0.0', more = '') => ({
  version,
  members: `settings: ${JSON.stringify(fields)}`,
  activate: `route('/values', async () => ctx.settings.get())
    ctx.settings.onChange((now, before) => note(before.pageSize + ' -> ' + now.pageSize)); ${more}`,
})
const values = async (world) => JSON.parse(await world.text('/plugins/my-shop/values'))
const change = (world, changes) => world.api('PATCH', '/api/plugins/my-shop/settings', changes)

it('takes a variable over the config file, that over the API, and that over the default', async () => {
  const world = createWorld()
  world.put('my-shop', plugin())
  await world.start()
  await change(world, { pageSize: 10, mode: 'loud', strict: false })
  const env = { MORTISE_SETTINGS__MY_SHOP__PAGE_SIZE: '30', MORTISE_SETTINGS__MY_SHOP__TAGS: 'a, b' }
  await world.restart({ env, config: { settings: { 'my-shop': { pageSize: 20, strict: true } } } })
  expect(await values(world)).toEqual({ pageSize: 30, strict: true, mode: 'loud', tags: ['a', 'b'] })
  const { settings } = (await world.api('GET', '/api/plugins/my-shop/settings')).body
  expect(settings.map(({ source }) => source)).toEqual(['environment', 'stored', 'config', 'environment', 'unset'])
  expect((await change(world, { strict: false })).body.message).toBe('"strict" is set by the config file')
})

it('saves all of a change or none, and tells the plugin', async () => {
  const world = createWorld()
  world.put('my-shop', plugin())
  await world.start()
  const refused = await change(world, { mode: 'loud', pageSize: 0.5, pagesize: 1, strict: 'yes' })
  expect(refused.body.problems.map(({ message }) => message)).toEqual([
    '"pageSize" must be a whole number, but is 0.5',
    'my-shop has no setting "pagesize"',
    '"strict" must be true or false, but is "yes"',
  ])
  expect((await values(world)).mode).toBe('calm')
  for (const pageSize of [7, 7, null]) await change(world, { pageSize })
  expect((await mortise(['settings', 'my-shop', 'pageSize=9', '--data', world.data])).stdout).toMatch(
    /pageSize +9 +stored/,
  )
  expect(world.trace).toEqual(['50 -> 7', '7 -> 50', '50 -> 9'])
})

it('never sends back or logs a secret, even when the plugin does', async () => {
  const world = createWorld()
  const leak = `ctx.settings.onChange((now) => { ctx.log.info(now, 'key ' + now.apiKey); throw new Error('bad key ' + now.apiKey) })`
  world.put('my-shop', plugin(FIELDS, '1.0.0', leak))
  await world.start()
  const answers = [await change(world, { apiKey: 's3cret' }), await change(world, { apiKey: SECRET })]
  expect((await values(world)).apiKey).toBe(SECRET)
  await world.install('my-shop', plugin({ apiKey: field('integer') }, '2.0.0'))
  for (const path of ['plugins', 'audit', 'history', 'plugins/my-shop/settings'])
    answers.push(await world.api('GET', `/api/${path}`))
  const said = JSON.stringify([answers.map(({ body }) => body), world.logs])
  expect(said).toContain('bad key [secret]')
  expect(said).not.toContain('s3cret')
})

it('refuses an upgrade whose schema rejects a stored value, and goes ahead once it is mended', async () => {
  const world = createWorld()
  world.put('my-shop', plugin())
  await world.start()
  await change(world, { pageSize: 90 })
  await world.install(
    'my-shop',
    plugin({ pageSize: field('integer', { maximum: 20, default: 5 }), region: field('string') }, '2.0.0'),
  )
  expect(world.entry('my-shop')).toMatchObject({
    version: '1.0.0',
    problems: [
      { message: 'the stored setting "pageSize" must be at most 20, but is 90; the setting "region" has no value' },
    ],
  })
  await world.restart()
  await change(world, { pageSize: 15, region: 'north' })
  expect([await world.version('my-shop'), await values(world)]).toEqual(['2.0.0', { pageSize: 15, region: 'north' }])
})

it('follows the config file, and keeps the last good values through a bad edit', async () => {
  const world = createWorld({ watch: true })
  const config = join(world.root, 'mortise.config.json')
  const write = (body) => writeFileSync(config, `\ufeff{\r\n// ours\r\n"settings": { "my-shop": {\r\n${body}\r\n} } }`)
  write('"pageSize": 5,')
  world.put('my-shop', plugin())
  await world.start({ config })
  write('"pageSize": 6, "mod": "loud"')
  await expect.poll(() => world.trace).toEqual(['5 -> 6'])
  expect(world.entry('my-shop').problems).toMatchObject([
    { severity: 'warning', hint: expect.stringContaining('"mode"'), line: 4, column: 16 },
  ])

  write('"pageSize": 600')
  await world.host.rescan()
  expect(world.entry('my-shop').problems).toMatchObject([
    { code: 'SETTING_INVALID', file: config, line: 4, column: 13 },
  ])
  write('"apiKey": "s3cret-unclosed')
  await world.host.rescan()
  expect(world.host.list().problems[0]).toMatchObject({ code: 'CONFIG_SYNTAX', line: 4 })
  expect(JSON.stringify([world.host.list(), world.logs])).not.toContain('s3cret')
  expect((await values(world)).pageSize).toBe(6)
})

it('starts again on the last good values after a bad edit', async () => {
  const world = createWorld()
  const config = join(world.root, 'mortise.config.json')
  const write = (pageSize) => writeFileSync(config, JSON.stringify({ settings: { 'my-shop': { pageSize } } }))
  write(9)
  world.put('my-shop', { ...plugin(), upgrade: 'stop-first' })
  await world.start({ config })
  write('10')
  await world.host.rescan()
  await expect(world.host.reload('my-shop')).rejects.toThrow('restarted, but not with all that has changed')
  expect([(await values(world)).pageSize, world.codes('my-shop')]).toEqual([9, ['SETTING_INVALID']])
})

it('takes a value that only a refused build accepts, and keeps it only if that build goes live', async () => {
  const world = createWorld()
  world.put('my-shop', plugin())
  await world.start()
  await change(world, { mode: 'loud' })
  await world.install('my-shop', plugin({ mode: field('integer'), region: field('string') }, '2.0.0'))
  expect((await change(world, { mode: 3 })).body.message).toContain('the new build of my-shop did not go live')
  await world.restart()
  expect([await world.version('my-shop'), (await values(world)).mode]).toEqual(['1.0.0', 'loud'])
  expect((await mortise(['settings', 'my-shop', 'mode=3', 'region=north', '--data', world.data])).stderr).toBe('')
  expect([await world.version('my-shop'), await values(world)]).toEqual(['2.0.0', { mode: 3, region: 'north' }])
})

it('follows a config file that is made after serve has started', async () => {
  const place = folders()
  place.put('my-shop', plugin())
  const server = await serve(place, [], { cwd: place.root })
  writeFileSync(join(place.root, 'mortise.config.json'), '{ "settings": { "my-shop": { "pageSize": 3 } } }')
  await expect.poll(async () => JSON.parse(await server.text('/plugins/my-shop/values')).pageSize).toBe(3)
})

it('says what is wrong with a declaration', async () => {
  const world = createWorld()
  world.put('a', plugin({ size: field('integer', { default: 'big' }) }))
  world.put('b', plugin({ size: { type: 'integer' } }))
  await world.start()
  expect(world.entry('a').problems[0].message).toContain('the default of size must be a whole number')
  expect(world.entry('b').problems[0].message).toContain('size.description')
})
