import { join } from 'node:path'
import { expect, it } from 'vitest'
import { buildPlugin } from '../dist/host/authoring/build-plugin.js'
import { describeInBrowser, seriousViolations } from './support/browser.ts'
import { ROOT } from './support/folders.ts'
import { AS_ADMIN, createWorld } from './support/world.ts'

async function setUp(page, link) {
  await page.goto(link)
  await page.getByLabel('Name').fill('Ada')
  await page.getByLabel('Password').fill('a long password')
  await page.getByRole('button', { name: 'Create' }).click()
  await page.getByRole('heading', { name: 'Plugins' }).waitFor()
}

describeInBrowser('the shell', (newPage) => {
  it("signs in by link, and shows one example's events in the other's view as they happen", async () => {
    const world = createWorld()
    for (const name of ['customers', 'activity'])
      await buildPlugin(join(ROOT, 'plugins', name), world.plugins, { declarations: false })
    world.put('future', { name: '<img src=x onerror=alert(1)>', engines: { mortise: '^2.0.0' } })
    const { url, setupPath } = await world.start()
    const page = await newPage()
    await page.goto(url)
    await page.getByText('There are no users yet').waitFor()
    await setUp(page, url + setupPath)
    await page.getByText('needs Mortise ^2.0.0').waitFor()
    await page.getByText('<img src=x onerror=alert(1)>').waitFor()
    expect(await seriousViolations(page)).toEqual([])

    await page.getByRole('link', { name: 'Customers' }).click()
    await page.getByRole('button', { name: 'Add customer' }).click()
    await page.getByText('Give the customer a name.').waitFor()
    await page.getByLabel('Name').fill('Ada')
    await page.getByRole('button', { name: 'Add customer' }).click()
    await page.getByRole('cell', { name: 'Ada' }).waitFor()
    await page.getByRole('link', { name: 'Activity' }).click()
    await page.reload()
    await page.getByText('"Ada"').waitFor()
    await world.api('POST', '/plugins/customers', { name: 'Grace' })
    await page.getByText('"Grace"').waitFor()
    expect(page.complaints).toEqual([])
  })

  it('follows a plugin from idle through an upgrade to its removal, disposing each view-model', async () => {
    const world = createWorld()
    const plugin = (version) => ({
      version,
      ui: 'ui.js',
      lazy: { views: { main: 'Greeting' } },
      extra: { 'ui.js': `export const Main = ({ model }) => 'view ${version} model ' + model.version.value` },
      activate: `ctx.views.add({ id: 'main', title: 'Greeting', view: 'Main', viewModel: (view) => {
        view.onDispose(() => note('closed ' + ctx.version))
        return { version: require('mortise/plugin-sdk').signal(ctx.version) }
      } })`,
    })
    const { url, setupPath } = await world.start()
    const page = await newPage()
    await setUp(page, url + setupPath)
    await world.install('a', plugin('1.0.0'))
    expect(world.entry('a').state).toBe('idle')
    await page.getByRole('link', { name: 'Greeting' }).click()
    await page.getByText('view 1.0.0 model 1.0.0').waitFor()
    await world.install('a', plugin('2.0.0'))
    await page.getByText('view 2.0.0 model 2.0.0').waitFor()

    const assets = `/assets/a/${world.host.builds('a')[0].hash}`
    expect(await world.status(`${assets}/ui.js`)).toBe(401)
    expect(await world.status(`${assets}/index.cjs`, { headers: AS_ADMIN })).toBe(404)
    await world.host.remove('a')
    await page.getByText('This view is not available').waitFor()
    expect(world.trace).toEqual(['closed 1.0.0', 'closed 2.0.0'])
  })
})
