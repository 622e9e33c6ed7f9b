import { join } from 'node:path'
import { expect, it } from 'vitest'
import { describeInBrowser, handsOn, installExamples, seriousViolations, setUp } from './support/browser.ts'
import { mortise } from './support/cli.ts'
import { pluginFiles, writeFiles } from './support/folders.ts'
import { createWorld, PASSWORD } from './support/world.ts'

const MARKUP = '<img src=x onerror=alert(1)>'
const LONG = { timeout: 120_000 }

describeInBrowser('the shell', (newPage) => {
  it(
    'takes a user through the examples by keyboard, on addresses that survive a reload and going back',
    LONG,
    async () => {
      const world = createWorld()
      await installExamples(world, 'customers', 'activity', 'gallery')
      const host = await world.start()
      const page = await newPage()
      const { see, field } = handsOn(page)
      const { keyboard } = page
      const choose = async (words) => {
        await keyboard.press('Control+k')
        await page.getByRole('combobox').waitFor()
        await keyboard.type(`${words}\n`)
      }
      const response = await page.goto(host.url)
      expect(/script-src[^;]*/.exec(response.headers()['content-security-policy'])[0]).not.toContain('unsafe')
      await see('There are no users yet')
      await setUp(page, host)
      expect(await seriousViolations(page)).toEqual([])

      await choose('customers')
      await see('No customers yet')
      await keyboard.press('Alt+n')
      await field('City').waitFor()
      await keyboard.press('Enter')
      await see('Give the customer a name.')
      expect(await seriousViolations(page)).toEqual([])
      await keyboard.type(`${MARKUP}\tAtlantis\n`)
      await page.getByRole('cell', { name: MARKUP }).waitFor()
      await page.getByRole('dialog').waitFor({ state: 'detached' })
      await page.getByRole('button', { name: 'Customers menu' }).press('ArrowDown')
      await page.getByRole('menu').waitFor()
      await keyboard.press('ArrowDown')
      await keyboard.press('Enter')
      await see('51 of 51')
      await page.getByRole('button', { name: 'No.' }).press('Enter')
      expect(await page.locator('tbody td').first().textContent()).toBe('1')
      await field('Search').fill('onerror atlantis, nobody')
      await see('1 of 51')
      expect(await seriousViolations(page)).toEqual([])

      await choose('sea')
      await page.waitForURL(/picture=sea/)
      await page.reload()
      await expect.poll(() => page.getByAltText('The sea').evaluate((image) => image.naturalWidth)).toBeGreaterThan(0)
      await choose('activity')
      await see('Someone looked at the sea.')
      await page.locator('strong', { hasText: MARKUP }).waitFor()
      await host.disable('gallery')
      await see('gallery.chosen "sea"')
      await page.goBack()
      await see('This view is not available')
      await host.enable('gallery')
      await page.getByAltText('The sea').waitFor()
      expect(page.complaints).toEqual([])
    },
  )

  it('lets an administrator make a role and a user, who sees only what it allows, on a dark phone', LONG, async () => {
    const world = createWorld()
    await installExamples(world, 'customers', 'activity')
    const host = await world.start()
    const page = await newPage()
    const { follow, press, field, see } = handsOn(page)
    await setUp(page, host, '/views/host.users/roles')
    await press('Add role')
    await field('Name').fill('reader')
    await page.getByLabel('customers.read').check()
    await press('Save role')
    await page.getByRole('cell', { name: 'customers.read' }).waitFor()
    await follow('Users')
    await press('Add user')
    await field('Name').fill('Bob')
    await field('Password').fill(PASSWORD)
    await field('reader').check()
    await press('Save user')
    await page.getByRole('cell', { name: 'Bob', exact: true }).waitFor()
    await follow('API tokens')
    await field('What it is for').fill('CI')
    await press('Make a token')
    const token = await page.getByRole('status').locator('code').textContent()
    expect(await world.status('/api/plugins', { headers: { authorization: `Bearer ${token}` } })).toBe(200)
    await follow('Audit log')
    await page.getByRole('row', { name: /Ada user.\w+ Bob/ }).waitFor()

    const phone = await newPage({ viewport: { width: 360, height: 640 }, colorScheme: 'dark' })
    const bob = handsOn(phone)
    await phone.goto(`${host.url}/views/customers/list`)
    await bob.field('Name').fill('bob')
    await bob.field('Password').fill(PASSWORD)
    expect(await seriousViolations(phone)).toEqual([])
    await bob.press('Sign in')
    await world.api('POST', '/plugins/customers', { name: 'Grace' })
    await bob.see('Grace')
    expect(await phone.evaluate('document.documentElement.scrollWidth')).toBe(360)
    expect(await phone.getByRole('button', { name: /New customer|menu/ }).count()).toBe(0)
    expect(await seriousViolations(phone)).toEqual([])
    await bob.press('Navigation')
    expect(await phone.getByRole('navigation').getByRole('link').allInnerTexts()).toEqual([
      'Home',
      'Dashboard',
      'Customers',
      'Accounts',
    ])

    await follow('Users')
    await press('Delete Bob')
    await see('Delete Bob?')
    await press('Delete')
    await phone.getByRole('heading', { name: 'Sign in' }).waitFor()
    expect([...page.complaints, ...phone.complaints]).toEqual([])
  })

  it('lets an administrator upload, configure, roll back, disable and trace a plugin', LONG, async () => {
    const world = createWorld()
    const members = `settings: {
      size: { type: 'integer', minimum: 1, default: 5, description: 'How many.' },
      key: { type: 'string', secret: true, optional: true, description: 'A secret.' } }`
    const activate = `route('/size', async () => (ctx.events.publish('a.asked', 'why'), ctx.settings.get().size))`
    world.put('a', { members, activate })
    world.put('future', { name: MARKUP, engines: { mortise: '^2.0.0' }, requires: { a: '*' } })
    const next = writeFiles(
      join(world.root, 'next'),
      pluginFiles('a', { members, activate, version: '2.0.0', listed: true }),
    )
    expect((await mortise(['pack', next, '--out', join(world.root, 'a.zip')])).stderr).toBe('')
    const page = await newPage()
    const { follow, press, field, see } = handsOn(page)
    const host = await world.start()
    await setUp(page, host)
    await see('needs Mortise ^2.0.0')
    await follow('Plugins')
    await see(MARKUP)
    await follow('Upload')
    const held = new Promise((hold) => page.route('**/api/uploads*', hold, { times: 1 }))
    await page.getByLabel(/A plugin's zip/).setInputFiles(join(world.root, 'a.zip'))
    await page.getByRole('progressbar').waitFor()
    await (await held).continue()
    await see(/from 1\.0\.0/)
    expect(await world.version('a')).toBe('1.0.0')
    await press('Install')
    await follow('See a')
    expect(await world.version('a')).toBe('2.0.0')

    await field('size').fill('0')
    await press('Save settings')
    await see(/It must be .*1/)
    await field('size').fill('7')
    await field('key').fill('a secret value')
    await press('Save settings')
    await see('The settings were saved.')
    expect([await world.text('/plugins/a/size'), await field('key').inputValue()]).toEqual(['7', ''])
    await press('Roll back to 1.0.0')
    await see('Roll back a?')
    await press('Roll back')
    await expect.poll(() => world.version('a')).toBe('1.0.0')
    await see('ROLLED_BACK')

    await page.goto(`${host.url}/views/host.events/trace`)
    await field('Show payloads').check()
    await expect
      .poll(async () => (await world.text('/plugins/a/size')) && page.getByText('"why"').count())
      .toBeGreaterThan(0)
    await follow('Map')
    await see('a.asked')
    for (const colorScheme of ['light', 'dark']) {
      await page.emulateMedia({ colorScheme })
      for (const [path, text] of Object.entries({
        installed: 'blocked',
        graph: '1.0.0 active',
        history: 'rollback',
        'plugin?id=a': 'How many.',
      })) {
        await page.goto(`${host.url}/views/host.plugins/${path}`)
        await see(text)
        expect(await seriousViolations(page), path).toEqual([])
      }
    }
    await press('Disable')
    await see('stop too: future')
    await page.getByRole('dialog').getByRole('button', { name: 'Disable' }).click()
    await expect.poll(() => world.entry('a').state).toBe('disabled')
    await press('Enable')
    await expect.poll(() => world.entry('a').state).toBe('active')
    expect(page.complaints).toEqual([])
  })
})
