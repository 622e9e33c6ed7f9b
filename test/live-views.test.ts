import { symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { buildPlugin } from '../dist/host/authoring/build-plugin.js'
import { describeInBrowser, handsOn, installExamples, seriousViolations, setUp } from './support/browser.ts'
import { manifestOf, ROOT, withUi, writeFiles } from './support/folders.ts'
import { AS_ADMIN, createWorld } from './support/world.ts'

const LONG = { timeout: 120_000 }

const form = (version, keys) =>
  withUi(
    `export const Main = ({ model }) => h(Form, { command: model.save, action: 'Save' },
      'view ${version} model ' + model.version.value, h(Field, { input: model.text, label: 'Text' }), h('input', { 'aria-label': 'Loose' }),
      h('div', { contentEditable: true, role: 'textbox', 'aria-label': 'Rich' }))`,
    {
      version,
      activate: `ctx.views.add({ id: 'main', title: 'Greeting', view: 'Main', viewModel: (view) => {
        view.onDispose(() => note('closed ' + ctx.version))
        const text = input('')
        return { text, version: signal(ctx.version), save: command({ run: () => note(ctx.version + ' saved ' + text.value) }) }
      } })`,
      ...keys,
    },
  )

describeInBrowser('an open page', (newPage) => {
  it('follows a plugin from idle through an upgrade to its removal, and keeps what was typed', async () => {
    const world = createWorld()
    const page = await newPage()
    const { see, follow, field } = handsOn(page)
    const lazy = { views: { main: 'Greeting', other: { title: 'Other', access: 'a.other' } } }
    await setUp(page, await world.start())
    await world.install('a', form('1.0.0', { lazy }))
    expect(world.entry('a').state).toBe('idle')
    await follow('Greeting')
    await see('view 1.0.0 model 1.0.0')
    await field('Loose').fill('unbound')
    await field('Rich').fill('<b>rich')
    await field('Text').pressSequentially('half')
    await world.install('a', form('2.0.0', { lazy }))
    await see('view 2.0.0 model 2.0.0')
    await page.keyboard.type('-typed\n')
    await expect.poll(() => world.trace).toEqual(['closed 1.0.0', '2.0.0 saved half-typed'])
    expect([await field('Loose').inputValue(), await field('Rich').innerText()]).toEqual(['unbound', '<b>rich'])

    const assets = `/assets/a/${world.host.builds('a')[0].hash}`
    expect(await world.status(`${assets}/ui.js`)).toBe(401)
    expect(await world.status(`${assets}/index.cjs`, { headers: AS_ADMIN })).toBe(404)
    await world.host.remove('a')
    await see('This view is not available')
    expect([world.trace.at(-1), page.complaints]).toEqual(['closed 2.0.0', []])
  })

  it('loses no keystroke to a slow connection, or to one that breaks', async () => {
    const world = createWorld()
    world.put('a', form('1.0.0'))
    const page = await newPage()
    const { see, field } = handsOn(page)
    let link
    await page.routeWebSocket(/shell/, (browser) => {
      link = browser
      browser.connectToServer().onMessage((message) => setTimeout(() => browser.send(message), 80))
    })
    await setUp(page, await world.start(), '/views/a/main')
    await field('Text').pressSequentially('the quick brown', { delay: 15 })
    await link.close()
    await see('The host cannot be reached')
    await page.keyboard.type(' fox jumps\n', { delay: 15 })
    await expect.poll(() => world.trace).toContain('1.0.0 saved the quick brown fox jumps')
  })

  it('draws the rows of a grid that was scrolled and then emptied, and follows a shortcut with Ctrl', async () => {
    const world = createWorld()
    const ui = `import { Grid } from 'mortise/plugin-sdk/ui'
      export const V = ({ model }) => h(Grid, { label: 'Rows', empty: h('p', {}, 'None'), keyOf: (n) => n,
        rows: Array.from({ length: model.count.value }, (_, n) => n), columns: [{ title: 'N', value: (n) => 'row ' + n }] })`
    const activate = `const count = signal(1000)
      ctx.views.add({ id: 'v', title: 'V', view: 'V', viewModel: () => ({ count }) })
      ctx.commands.add({ id: 'flip', title: 'Flip', shortcut: 'Ctrl+E', run: () => { count.value = 1000 - count.value } })`
    world.put('a', withUi(ui, { activate }))
    const page = await newPage()
    const { see } = handsOn(page)
    await setUp(page, await world.start(), '/views/a/v')
    await page.getByRole('region', { name: 'Rows' }).evaluate((grid) => grid.scrollTo(0, 1e6))
    await see('row 999')
    await page.keyboard.press('Control+e')
    await see('None')
    await page.keyboard.press('Control+e')
    await see('row 0')
    expect(page.complaints).toEqual([])
  })

  it(
    'keeps a dialog and its text through a broken build, a stop-first upgrade and a restart of the host',
    LONG,
    async () => {
      const world = createWorld()
      const plugin = (version, more = '') => {
        const files = form(version, { upgrade: 'stop-first' })
        const show = `ctx.commands.add({ id: 'show', title: 'Show', shortcut: 'Alt+S', run: ({ dialogs }) => dialogs.show('main') })`
        return { ...files, activate: `${files.activate}; ${show}; ${more}` }
      }
      world.put('a', plugin('1.0.0'))
      const page = await newPage()
      const { see, field } = handsOn(page)
      await setUp(page, await world.start(), '/views/a/main')
      await see('view 1.0.0')
      await page.keyboard.press('Alt+s')
      await page.getByRole('dialog').getByLabel('Text').waitFor()
      await field('Text').pressSequentially('one ')
      await world.install('a', plugin('1.1.0', `throw new Error('broken')`))
      await page.keyboard.type('two ')
      const upgrade = world.install(
        'a',
        plugin('2.0.0', `if (!probe.trace.includes('at start')) await probe.wait('start')`),
      )
      await expect.poll(() => world.trace).toContain('at start')
      await page.keyboard.type('three ')
      world.probe.open('start')
      await upgrade
      await see('view 2.0.0 model 2.0.0')
      const port = Number(new URL(world.host.url).port)
      await world.host.stop()
      await page.getByRole('dialog').getByText('The host cannot be reached').waitFor()
      await page.keyboard.type('four\n')
      await world.start({ port })
      await expect.poll(() => world.trace, { timeout: 15_000 }).toContain('2.0.0 saved one two three four')
    },
  )

  it('warns whoever ends a dialog that nothing is waiting for any more', async () => {
    const world = createWorld()
    const ui = `export const Ask = ({ model }) => h(Button, { command: model.ok }, 'OK ' + model.version.value)`
    const activate = `ctx.commands.add({ id: 'show', title: 'Show', shortcut: 'Alt+S', run: async ({ dialogs }) => note(await dialogs.show('ask')) })
      ctx.views.add({ id: 'ask', title: 'Ask', view: 'Ask', tab: false,
        viewModel: (view) => ({ version: signal(ctx.version), ok: command({ run: () => view.close('given') }) }) })`
    world.put('a', withUi(ui, { activate, name: 'Asker' }))
    const page = await newPage()
    const { see, press } = handsOn(page)
    await setUp(page, await world.start())
    await see('Asker')
    await page.keyboard.press('Alt+s')
    await press('OK 1.0.0')
    await expect.poll(() => world.trace).toEqual(['given'])
    await page.getByRole('dialog').waitFor({ state: 'detached' })
    expect(await page.getByText(/was restarted/).count()).toBe(0)
    await page.keyboard.press('Alt+s')
    await see('OK 1.0.0')
    await world.install('a', withUi(ui, { activate, version: '2.0.0' }))
    await press('OK 2.0.0')
    await see(/The page was restarted while that dialog was open/)
  })

  it('has an item drawn by the renderer of highest priority that accepts it, or else by the view', async () => {
    const world = createWorld()
    const ui = `export const V = () => [1, 2, 3].map((item) => h('p', {}, h(Render, { point: 'a.item', item }, 'plain ' + item)))`
    const activate = `ctx.views.add({ id: 'v', title: 'V', view: 'V', viewModel: () => ({}) })`
    const renderer = (name, priority, most) =>
      withUi(
        `export const R = { accepts: (item) => item <= ${most}, draw: ({ item }) => h('b', {}, '${name} ' + item) }`,
        {
          requires: { a: '*' },
          activate: `ctx.views.addRenderer({ point: 'a.item', renderer: 'R', priority: ${priority} })`,
        },
      )
    world.put('a', withUi(ui, { activate }))
    world.put('b', renderer('lower', 1, 2))
    world.put('c', renderer('higher', 2, 1))
    const page = await newPage()
    await setUp(page, await world.start(), '/views/a/v')
    for (const text of ['higher 1', 'lower 2', 'plain 3']) await handsOn(page).see(text)
    expect(await page.getByText(/lower 1|plain [12]/).count()).toBe(0)
  })

  it('shows the dashboard as it was left, though its saving is slow', async () => {
    const world = createWorld()
    const activate = `ctx.views.add({ id: 'w', title: 'Note', view: 'W', widget: true, viewModel: () => ({}) })`
    world.put('a', withUi(`export const W = () => h('p', {}, 'A widget')`, { activate }))
    const page = await newPage()
    const { see, press, follow } = handsOn(page)
    await setUp(page, await world.start(), '/dashboard')
    await page.route('**/api/me/layout', (route) =>
      setTimeout(() => route.continue(), route.request().method() === 'PATCH' ? 1000 : 0),
    )
    await press('Add widget')
    await page.getByRole('option', { name: 'Note' }).click()
    await follow('Home')
    await follow('Dashboard')
    await see('A widget')
    expect(page.complaints).toEqual([])
  })

  it('keeps the widgets that two tabs add and remove', async () => {
    const world = createWorld()
    const activate = `for (const id of ['One', 'Two', 'Three']) ctx.views.add({ id: id.toLowerCase(), title: id, view: 'W', widget: true, viewModel: () => ({}) })`
    world.put('a', withUi(`export const W = () => h('p', {}, 'A widget')`, { activate }))
    const first = await newPage()
    await setUp(first, await world.start(), '/dashboard')
    const second = await first.context().newPage()
    await second.goto(first.url())
    const session = await world.signIn('Ada')
    const saved = async () =>
      (await world.api('GET', '/api/me/layout', undefined, session)).body.widgets.map(({ title }) => title).sort()
    const add = async (page, name) => {
      await handsOn(page).press('Add widget')
      await page.getByRole('option', { name }).click()
      await expect.poll(saved).toContain(name)
    }
    await add(first, 'One')
    await add(second, 'Two')
    await add(first, 'Three')
    await handsOn(first).press('Remove One')
    await expect.poll(saved).toEqual(['Three', 'Two'])
    await first.reload()
    await expect.poll(() => first.getByText('A widget').count()).toBe(2)
  })

  it("keeps one plugin's crash and styles to itself, and mounts a view written in Vue", async () => {
    const world = createWorld()
    const widget = `ctx.views.add({ id: 'w', title: ctx.id, view: 'W', widget: true, viewModel: () => ({}) })`
    world.put(
      'red',
      withUi(`export const W = () => h('p', {}, 'in red')`, {
        activate: widget,
        extra: { 'ui.css': 'p, body, h1 { color: rgb(200, 0, 0) }' },
      }),
    )
    world.put('broken', withUi(`export const W = () => { throw new Error('it <b>crashed</b>') }`, { activate: widget }))
    const source = writeFiles(join(world.root, 'vue'), {
      'plugin.json': manifestOf('vue', { main: 'index.ts', ui: 'ui.ts' }),
      'index.ts': `import { command, signal } from 'mortise/plugin-sdk'
        class CounterViewModel { count = signal(0); add = command({ run: () => this.count.value++ }) }
        export default { activate: (ctx) => ctx.views.add({ id: 'w', title: 'Vue', widget: true, viewModel: CounterViewModel }) }`,
      'ui.ts': `import { createApp, h, ref } from 'vue'
        export const CounterView = { mount(element, { model }) {
          const count = ref(0)
          const stop = model.count.subscribe((value) => { count.value = value })
          const app = createApp({ render: () => h('p', [h('button', { onClick: () => model.add() }, 'Vue ' + count.value)]) })
          app.mount(element)
          return () => { stop(); app.unmount(); document.title = 'unmounted' }
        } }`,
    })
    symlinkSync(join(ROOT, 'node_modules'), join(source, 'node_modules'))
    await buildPlugin(source, world.plugins)
    const page = await newPage()
    const { see, press } = handsOn(page)
    await setUp(page, await world.start(), '/dashboard')
    for (const name of ['red', 'broken', 'Vue']) {
      await press('Add widget')
      await page.getByRole('option', { name }).click()
    }
    await page.getByRole('article', { name: 'broken' }).getByText('it <b>crashed</b>').waitFor()
    await press('Vue 0')
    await see('Vue 1')
    const isRed = (locator) => locator.evaluate((element) => getComputedStyle(element).color === 'rgb(200, 0, 0)')
    const places = [page.getByText('in red'), page.locator('p:has(button)'), page.locator('h1')]
    expect(await Promise.all(places.map(isRed))).toEqual([true, false, false])
    await press('Remove Vue')
    expect([await page.title(), page.complaints]).toEqual(['unmounted', []])
  })

  it(
    'saves a dashboard that was arranged by mouse and keyboard, and keeps the place of a plugin that is away',
    LONG,
    async () => {
      const world = createWorld()
      await installExamples(world, 'metrics', 'customers')
      const page = await newPage()
      const { see, press, field } = handsOn(page)
      await setUp(page, await world.start(), '/dashboard')
      const session = await world.signIn('Ada')
      const saved = async () =>
        (await world.api('GET', '/api/me/layout', undefined, session)).body.widgets.map(({ x, y, w, h, params }) =>
          [params?.metric, x, y, w, h].join(' '),
        )
      const drag = async (locator, across, down) => {
        const { x, y } = await locator.boundingBox()
        await page.mouse.move(x + 8, y + 8)
        await page.mouse.down()
        await page.mouse.move(x + 8 + across, y + 8 + down, { steps: 10 })
        await page.mouse.up()
      }
      await press('Add widget')
      await page.getByRole('option', { name: 'Live chart' }).click()
      await press('Split')
      const grip = (title) => page.getByRole('button', { name: `Move or resize ${title}` })
      for (const key of ['ArrowRight', 'ArrowRight', 'Shift+ArrowDown', 'Shift+ArrowLeft'])
        await grip('Processor').press(key)
      await drag(grip('Memory'), 0, 144)
      await expect.poll(saved).toEqual(['cpu 6 0 3 4', 'memory 0 2 4 3'])
      await drag(page.locator('.grid-stack-item', { hasText: 'Memory' }).locator('.ui-resizable-se'), 0, 72)
      await expect.poll(saved).toEqual(['cpu 6 0 3 4', 'memory 0 2 4 4'])

      await world.host.disable('metrics')
      await page.reload()
      await see('metrics is away')
      await press('Add widget')
      await page.getByRole('option', { name: 'New customer' }).click()
      await field('Name').fill('Grace')
      await press('Add customer')
      await see('Added Grace.')
      expect(await field('Name').inputValue()).toBe('')
      await world.host.enable('metrics')
      await grip('Processor').waitFor()
      expect(await seriousViolations(page)).toEqual([])
      await press('Remove Memory')
      await expect.poll(saved).toEqual(['cpu 6 0 3 4', expect.stringMatching(/^ /)])
      expect((await world.api('GET', '/api/me/layout', undefined, await world.user('bob'))).body.widgets).toEqual([])
      expect(page.complaints).toEqual([])
    },
  )
})
