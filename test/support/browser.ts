import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { chromium } from 'playwright-core'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { buildPlugin } from '../../dist/host/authoring/build-plugin.js'
import { ROOT } from './folders.ts'
import { describeWith, findProgram } from './programs.ts'
import { PASSWORD } from './world.ts'

const executablePath = process.env.CHROMIUM ?? findProgram('chromium', 'chromium-browser', 'google-chrome')
const axe = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8')

/** A suite in real Chromium. `newPage` gives a page whose `complaints` collect console errors and outside requests. */
export function describeInBrowser(title, suite) {
  describeWith('chromium', executablePath, title, () => {
    let browser
    beforeAll(async () => {
      browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] })
    })
    afterAll(() => browser?.close())
    suite(async function newPage(options) {
      const context = await browser.newContext(options)
      onTestFinished(() => context.close())
      const page = await context.newPage()
      page.setDefaultTimeout(15_000)
      page.complaints = []
      page.on(
        'console',
        (message) => ['error', 'warning'].includes(message.type()) && page.complaints.push(message.text()),
      )
      page.on('pageerror', (error) => page.complaints.push(error.message))
      page.on(
        'request',
        (request) => /^(data:|blob:|http:\/\/127\.0\.0\.1:)/.test(request.url()) || page.complaints.push(request.url()),
      )
      return page
    })
  })
}

export async function seriousViolations(page) {
  await page.evaluate(axe)
  const { violations } = await page.evaluate('axe.run()')
  return violations
    .filter(({ impact }) => impact === 'serious' || impact === 'critical')
    .map(({ id, nodes }) => `${id}: ${nodes[0].html}`)
}

/** Creates the first administrator, and lands on `path`. */
export async function setUp(page, { url, setupPath }, path) {
  await page.goto(url + setupPath)
  await page.getByLabel('Name').fill('Ada')
  await page.getByLabel('Password').fill(PASSWORD)
  await page.getByRole('button', { name: 'Create' }).click()
  await page.getByText('Welcome, Ada').waitFor()
  if (path) await page.goto(url + path)
}

/** Short ways to do what a user does. */
export function handsOn(page) {
  return {
    see: (text) => page.getByText(text).first().waitFor(),
    follow: (name) => page.getByRole('link', { name, exact: true }).first().click(),
    press: (name) => page.getByRole('button', { name, exact: true }).last().click(),
    field: (name) => page.getByLabel(name, { exact: true }).last(),
  }
}

export function installExamples(world, ...names) {
  return Promise.all(
    names.map((name) => buildPlugin(join(ROOT, 'plugins', name), world.plugins, { declarations: false })),
  )
}
