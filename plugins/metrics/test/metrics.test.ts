import { withTestHost } from 'mortise/testing'
import { expect, it } from 'vitest'

it('streams samples, and lets each chart choose its own metric', () =>
  withTestHost({ plugins: [new URL('..', import.meta.url)], settings: { metrics: { period: 10 } } }, async (host) => {
    const user = await host.as()
    const [first, second] = [await user.open('metrics.chart'), await user.open('metrics.chart')]
    await second.model.next()
    expect([first.title, second.title, second.params]).toEqual(['Memory', 'Processor', { metric: 'cpu' }])
    await expect.poll(() => first.model.points.value.length).toBeGreaterThan(2)
    expect(first.model.points.value[0]).toBeGreaterThan(10)
  }))
