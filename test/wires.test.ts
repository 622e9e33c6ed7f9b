import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { freePort } from './support/servers.ts'
import { createWorld } from './support/world.ts'

const WIRE = { event: 'bell.rang', service: 'diary.book', method: 'note' }
const diary = (keys) => ({
  activate: `ctx.services.provide('diary.book', () => new (class { note(text) { note(ctx.version + ' ' + text) } shout(text) { note(text + '!') } })())`,
  ...keys,
})

function wired(wires, keys) {
  const world = createWorld()
  const config = join(world.root, 'mortise.config.json')
  const write = (next) =>
    writeFileSync(config, typeof next === 'string' ? next : JSON.stringify({ wires: next }, null, 2))
  write(wires)
  world.put('bell', {
    activate: `ctx.events.declare({ id: 'bell.rang' }); route('/ring', async ({ query }) => ctx.events.publish('bell.rang', query.say) ?? '')`,
  })
  world.put('diary', diary(keys))
  return {
    world,
    write,
    start: (options) => world.start({ config, ...options }),
    ring: (text) => world.text(`/plugins/bell/ring?say=${text}`),
    problems: () => world.host.list().problems,
  }
}

it('calls the method with the payload, through an upgrade, and follows edits except broken ones', async () => {
  const { world, start, ring, write, problems } = wired([WIRE])
  await start({ watch: true })
  await ring('one')
  await world.install('diary', diary({ version: '2.0.0' }))
  await ring('two')
  write([{ ...WIRE, method: 'shuot', required: true }])
  await expect.poll(() => problems()[0]?.hint).toMatch(/Did you mean "shout".*stay in force/)
  await ring('three')
  write('{ "wires": [{ "event": ')
  await expect.poll(() => problems().map(({ code }) => code)).toContain('CONFIG_SYNTAX')
  await ring('four')
  write([{ ...WIRE, method: 'shout' }])
  await expect.poll(problems).toEqual([])
  await ring('five')
  expect(world.trace).toEqual(['1.0.0 one', '2.0.0 two', '2.0.0 three', '2.0.0 four', 'five!'])
})

it('wakes a lazy plugin, and reaches a service of the application', async () => {
  const { world, start, ring } = wired([WIRE, { ...WIRE, service: 'host.probe', method: 'wait' }], { lazy: true })
  await start()
  world.probe.open('one')
  expect(world.entry('diary').state).toBe('idle')
  await ring('one')
  await expect.poll(() => world.trace).toEqual(['at one', '1.0.0 one'])
})

it.each([
  [{ event: 'bell.rung' }, 'WIRE_EVENT_UNKNOWN', 4, 'bell.rang'],
  [{ service: 'dairy.book' }, 'WIRE_SERVICE_UNKNOWN', 5, 'diary.book'],
  [{ service: 'diary.boko' }, 'WIRE_SERVICE_UNKNOWN', 5, 'diary.book'],
  [{ method: 'nots' }, 'WIRE_METHOD_UNKNOWN', 6, 'note'],
])(
  'reports %o with its line and the nearest match, and fails start-up if it is required',
  async (slip, code, line, meant) => {
    const { world, start, write, problems } = wired([{ ...WIRE, ...slip }])
    await start()
    const expected = [{ code, line, hint: expect.stringContaining(`Did you mean "${meant}"?`) }]
    expect(problems()).toMatchObject(expected)
    await world.host.stop()
    write([{ ...WIRE, ...slip, required: true }])
    await expect(start()).rejects.toMatchObject({ code: 'WIRE_REQUIRED', problems: expected })
  },
)

it('takes effect when the missing plugin arrives', async () => {
  const { world, start, ring, problems } = wired([WIRE])
  world.remove('diary')
  await start()
  expect(problems()[0].message).toContain('no plugin diary is installed')
  await world.install('diary', diary())
  await ring('one')
  expect([problems(), world.trace]).toEqual([[], ['1.0.0 one']])
})

it('is not ready until its required wires have been checked', async () => {
  const port = await freePort()
  const wires = [{ event: 'bell.rang', service: 'diary.book', method: 'note', required: true }]
  const world = createWorld({ port, config: { wires } })
  const activate = `await probe.wait('activate'); ctx.services.provide('diary.book', () => ({}))`
  world.put('diary', { lazy: true, activate })
  const starting = world.start().catch(({ code }) => code)
  await expect.poll(() => world.trace).toContain('at activate')
  expect((await fetch(`http://127.0.0.1:${port}/readyz`)).status).toBe(503)
  world.probe.open('activate')
  expect(await starting).toBe('WIRE_REQUIRED')
})
