import { withTestHost } from 'mortise/testing'
import { expect, it } from 'vitest'

it("shows the picture chosen from the menu in that user's view alone, and remembers it", () =>
  withTestHost({ plugins: [new URL('..', import.meta.url)] }, async (host) => {
    const [ada, bob] = [await host.as({ name: 'ada' }), await host.as({ name: 'bob' })]
    const [hers, his] = [await ada.open('gallery.pictures'), await bob.open('gallery.pictures', { picture: 'desert' })]
    await ada.menu('gallery.sea')
    await expect.poll(() => hers.params).toEqual({ picture: 'sea' })
    expect([hers.model.picture.value, his.model.picture.value]).toEqual(['sea', 'desert'])
    await expect(bob.open('gallery.pictures', { picture: 'moon' })).rejects.toThrow('does not fit')
  }))
