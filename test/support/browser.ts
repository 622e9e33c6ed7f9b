import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { chromium } from 'playwright-core'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { describeWith, findProgram } from './programs.ts'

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
