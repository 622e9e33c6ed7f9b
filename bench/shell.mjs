// The shell in real Chromium: 1,000 widgets, the customers grid at 10,000 rows, its size, and `mortise dev`.
// Set CHROMIUM if the browser is not /usr/bin/chromium. Name parts to run only those: widgets, grid, size, dev.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { gzipSync } from 'node:zlib'
import { chromium } from 'playwright-core'
import { buildPlugin } from '../dist/host/authoring/build-plugin.js'
import { scratchFolder, writePlugin } from './support/folders.mjs'
import { field, interleave } from './support/measure.mjs'
import { printHeader, printRow } from './support/table.mjs'

const ROOT = fileURLToPath(new URL('..', import.meta.url))
const WIDGETS = 1000
const ROWS = 10_000
const ROUNDS = { rounds: 5 }

const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium',
  args: ['--disable-gpu', '--disable-quic'],
})

/** In the page: `until(test)` gives the time at which the first frame that passes the test had been painted. */
function addProbes() {
  const painted = () => new Promise((done) => requestAnimationFrame(() => setTimeout(() => done(performance.now()))))
  window.views = () => [...document.querySelectorAll('.enclosure')].map(({ shadowRoot }) => shadowRoot)
  window.find = (selector) => window.views()[0]?.querySelector(selector)
  window.until = async (test) => {
    for (const deadline = performance.now() + 120_000; performance.now() < deadline; await painted())
      if (test()) return painted()
    throw new Error(`this never came true: ${test}`)
  }
}

/** Runs a command of Mortise's in a process of its own, with a page on the link that it prints. */
async function withHost(args, cwd, work) {
  const child = spawn(process.execPath, [join(ROOT, 'dist/host/cli/main.js'), ...args, '--port', '0'], {
    cwd,
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const exited = once(child, 'close')
  const context = await browser.newContext({ viewport: { width: 1200, height: 700 } })
  try {
    const link = await new Promise((resolve, reject) => {
      createInterface(child.stdout).on('line', (line) => {
        const [found] = /http:[^\s"]*\?key=[\w-]+/.exec(line) ?? []
        if (found) resolve(found)
      })
      exited.then(() => reject(new Error(`mortise ${args[0]} did not start`)))
    })
    const page = await context.newPage()
    await page.addInitScript(addProbes)
    await page.goto(link)
    await work(page, new URL(link).origin)
  } finally {
    await context.close()
    child.kill()
    await exited
  }
}

async function withShell(install, work) {
  const root = scratchFolder()
  await install(join(root, 'plugins'))
  await withHost(['serve', '--plugins', 'plugins', '--data', 'data'], root, async (page, url) => {
    await page.getByLabel('Name').fill('Ada')
    await page.getByLabel('Password').fill('a password for the benchmark')
    await page.keyboard.press('Enter')
    await page.getByText('Welcome, Ada').waitFor()
    await work(page, url)
  })
}

const repeat = async (work, options = ROUNDS) => (await interleave({ work }, options)).work

function installWidget(plugins) {
  const code = `const { command, signal } = require('mortise/plugin-sdk')
    let made = 0
    exports.activate = (ctx) => ctx.views.add({ id: 'w', title: 'Widget', view: 'View', widget: true, viewModel({ local }) {
      const [me, own, others] = [++made, signal(0), signal(0)]
      local.on('bench.whisper', (from) => { (from === me ? own : others).value++ })
      return { own, others, whisper: command({ run: () => local.publish('bench.whisper', me) }) }
    } })`
  writePlugin(plugins, 'bench', code, { ui: 'ui.js' })
  writeFileSync(
    join(plugins, 'bench/ui.js'),
    `import { h } from 'preact'
    import { Button } from 'mortise/plugin-sdk/ui'
    export const View = ({ model }) => h(Button, { command: model.whisper }, model.own.value + ' ' + model.others.value)`,
  )
}

function widgets() {
  return withShell(installWidget, async (page, url) => {
    const layout = Array.from({ length: WIDGETS }, (_, n) => ({
      ...{ id: `w${n}`, plugin: 'bench', view: 'w', title: 'Widget' },
      ...{ x: (n % 4) * 3, y: Math.floor(n / 4) * 2, w: 3, h: 2 },
    }))
    await page.evaluate((body) => fetch('/api/me/layout', { method: 'PUT', body }), JSON.stringify({ widgets: layout }))
    const samples = await repeat(async () => {
      await page.goto(`${url}/dashboard`, { waitUntil: 'commit' })
      return page.evaluate(async (count) => {
        const buttons = () => views().flatMap((view) => view?.querySelector('button') ?? [])
        const open = await until(() => buttons().length === count)
        for (const button of buttons()) button.click()
        await until(() => buttons().every(({ textContent, ariaBusy }) => textContent[0] === '1' && ariaBusy !== 'true'))
        return { open, stray: buttons().reduce((sum, { textContent }) => sum + Number(textContent.split(' ')[1]), 0) }
      }, WIDGETS)
    })
    printRow({ work: 'dashboard of 1,000 widgets: page load to all drawn', unit: 'ms', ours: field(samples, 'open') })
    const ours = [field(samples, 'stray').reduce((sum, count) => sum + count)]
    printRow({ work: 'dashboard: private events heard by the wrong widget', unit: 'events', ours, atMost: 0 })
  })
}

async function installCustomers(plugins) {
  await buildPlugin(join(ROOT, 'plugins/customers'), plugins, { declarations: false })
  const code = `exports.activate = async (ctx) => {
    const word = (n) => Math.imul(n, 2654435761).toString(36).replace('-', '')
    for (let from = 0; from < ${ROWS}; from += 1000)
      await ctx.services.get('customers.directory').addMany(
        Array.from({ length: 1000 }, (_, n) => ({ name: word(from + n) + ' trading', city: 'City ' + word(n % 50) })))
  }`
  writePlugin(plugins, 'seed', code, { requires: { customers: '*' } })
}

/** In the page. Every row matches each start of "trading", so each keystroke leaves the most to draw. */
async function useGrid(rows) {
  const took = async (act, test) => {
    const started = performance.now()
    act()
    return (await until(test)) - started
  }
  const open = await until(() => find('table')?.ariaRowCount === String(rows + 1))
  const sort = await took(
    () => find('th:nth-child(2) button').click(),
    () => find('th[aria-sort]'),
  )
  const keys = []
  for (let length = 1; length <= 'trading'.length; length++) {
    const type = () =>
      Object.assign(find('input'), { value: 'trading'.slice(0, length) }).dispatchEvent(new Event('input'))
    keys.push(await took(type, () => true))
  }
  const frames = []
  for (let step = 0; step <= 120; step++) {
    find('.grid').scrollTop += 300
    frames.push(await new Promise((done) => requestAnimationFrame(() => done(performance.now()))))
  }
  if (Number(find('tbody tr[aria-rowindex]').ariaRowIndex) < 800) throw new Error('the grid did not scroll')
  return { open, sort, keys, frame: Math.max(...frames.slice(1).map((at, index) => at - frames[index])) }
}

function grid() {
  return withShell(installCustomers, async (page, url) => {
    const samples = await repeat(async () => {
      await page.goto(`${url}/views/customers/list`, { waitUntil: 'commit' })
      return page.evaluate(useGrid, ROWS)
    })
    const rows = {
      open: 'page load to drawn',
      sort: 'sort by name',
      keys: 'a search keystroke, while sorted',
      frame: 'slowest frame while scrolling',
    }
    for (const [name, what] of Object.entries(rows))
      printRow({ work: `grid of 10,000 rows: ${what}`, unit: 'ms', ours: field(samples, name).flat() })
  })
}

/** Counts what the browser really asks for. */
function size() {
  return withShell(
    () => {},
    async (page, url) => {
      const places = { '/': ['the home page', 'Welcome, Ada'], '/dashboard': ['the dashboard', 'dashboard is empty'] }
      for (const [path, [name, text]] of Object.entries(places)) {
        await page.goto(url + path)
        await page.getByText(text).waitFor()
        const asked = await page.evaluate(() => performance.getEntriesByType('resource').map(({ name }) => name))
        const files = ['index.html', ...new Set(asked.flatMap((each) => /\/shell\/(.+)/.exec(each)?.[1] ?? []))]
        const bytes = files.reduce(
          (sum, file) => sum + gzipSync(readFileSync(join(ROOT, 'dist/shell', file))).length,
          0,
        )
        printRow({
          work: `shell, gzipped, before plugins' views: ${name}`,
          unit: 'KB',
          ours: [bytes / 1000],
          atMost: 100,
        })
      }
    },
  )
}

function dev() {
  const cwd = join(scratchFolder(), 'plugin')
  cpSync(join(ROOT, 'templates/plugin'), cwd, { recursive: true })
  const file = join(cwd, 'src/ui.tsx')
  const source = readFileSync(file, 'utf8')
  return withHost(['dev'], cwd, async (page) => {
    await page.getByLabel('Your name').waitFor()
    let saves = 0
    const save = async () => {
      const label = `Name ${++saves}`
      const saved = Date.now()
      writeFileSync(file, source.replace('Your name', label))
      const shown = (text) => until(() => find('label')?.textContent === text).then(() => Date.now())
      return (await page.evaluate(shown, label)) - saved
    }
    const ours = await repeat(save, { rounds: 11, warmUp: 0 })
    printRow({ work: 'mortise dev: a save to the open page changing', unit: 'ms', ours, atMost: 1000 })
  })
}

const asked = process.argv.slice(2)
try {
  printHeader()
  for (const part of [widgets, grid, size, dev]) if (asked.length === 0 || asked.includes(part.name)) await part()
} finally {
  await browser.close()
}
