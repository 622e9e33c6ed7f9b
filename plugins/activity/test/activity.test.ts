import { withTestHost } from 'mortise/testing'
import { expect, it } from 'vitest'

it('shows everyone the latest hundred happenings, newest first', () =>
  withTestHost({ plugins: [new URL('..', import.meta.url)] }, async (host) => {
    const feed = await (await host.as({ name: 'ada', permissions: ['activity.read'] })).open('activity.feed')
    for (let n = 1; n <= 101; n++) host.events.publish('customers.counted', n)
    host.events.publish('unrelated.thing', 0)
    await expect.poll(() => feed.model.items.value.length).toBe(100)
    expect(feed.model.items.value[0]).toMatchObject({ type: 'customers.counted', payload: 101 })
    await expect((await host.as({ name: 'guest' })).open('activity.feed')).rejects.toThrow('offered no view')
  }))
