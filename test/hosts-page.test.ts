import { expect, it } from 'vitest'
import { describeInBrowser, seriousViolations, setUp } from './support/browser.ts'
import { describeWith, POSTGRES } from './support/programs.ts'
import { usePostgres } from './support/servers.ts'
import { createWorld } from './support/world.ts'

describeWith('postgresql', POSTGRES, 'with several hosts', () => {
  const postgres = usePostgres()

  describeInBrowser('the plugins page', (newPage) => {
    it("shows each host's versions, and marks where they differ", async () => {
      const database = await postgres.database()
      const [one, two] = [createWorld({ database }), createWorld({ database })]
      for (const world of [one, two]) world.put('same')
      one.put('other')
      two.put('other', { version: '2.0.0' })
      await Promise.all([one.start(), two.start()])
      const page = await newPage()
      await setUp(page, one.host, '/views/host.plugins/installed')
      await page
        .getByRole('row', { name: /other differs/ })
        .filter({ hasText: '1.0.0' })
        .filter({ hasText: '2.0.0' })
        .waitFor()
      expect([await page.getByText('differs').count(), await seriousViolations(page)]).toEqual([1, []])
    })
  })
})
