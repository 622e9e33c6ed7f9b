import { createHash } from 'node:crypto'
import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { describeInBrowser, handsOn, setUp } from './support/browser.ts'
import { ROOT } from './support/folders.ts'
import { createWorld } from './support/world.ts'

// The customers example as Mortise 1.0.0 built it. Every later host must run it as it is: never build it again.
const BUILD = join(ROOT, 'test/fixtures/built-by-1.0.0/customers')
const MANIFEST_SHA256 = 'e5476095ec3f49d5fd6521336a9ac097101e6eff0222fed93e34ced8c60e91d7'

async function hostWithIt(mode) {
  const world = createWorld({
    config: { isolation: { customers: mode }, settings: { customers: { defaultCity: 'Leeds' } } },
  })
  cpSync(BUILD, join(world.plugins, 'customers'), { recursive: true })
  await world.start()
  return world
}

it.each(['none', 'process'])('runs a plugin that 1.0.0 built, with isolation "%s"', async (mode) => {
  expect(
    createHash('sha256')
      .update(readFileSync(join(BUILD, 'plugin.json')))
      .digest('hex'),
  ).toBe(MANIFEST_SHA256)
  const world = await hostWithIt(mode)
  const created = world.host.events.next('customers.created')
  await world.api('POST', '/plugins/customers', { name: 'Ada' })
  expect((await created).payload).toEqual({ id: 1, name: 'Ada', city: 'Leeds' })
  expect(world.entry('customers')).toMatchObject({ state: 'active', problems: [] })
})

describeInBrowser('a plugin that 1.0.0 built', (newPage) => {
  it('shows its view, its menu and its dialog', async () => {
    const page = await newPage()
    const { press, field, see } = handsOn(page)
    await setUp(page, (await hostWithIt('none')).host, '/views/customers/list')
    await press('Customers menu')
    await page.getByRole('menuitem', { name: 'New customer' }).click()
    await field('Name').fill('Grace')
    await press('Add customer')
    await see('1 of 1 customers')
    expect(page.complaints).toEqual([])
  })
})
