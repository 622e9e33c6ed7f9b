import { definePlugin, type ReadonlySignal, signal } from 'mortise/plugin-sdk'

export interface Happening {
  id: number
  at: number
  type: string
  source: string
  payload: unknown
}

export interface Feed {
  items: ReadonlySignal<Happening[]>
}

const KEPT = 100

export default definePlugin({
  activate(ctx) {
    const items = signal<Happening[]>([])
    let count = 0

    // Hearing another plugin's events needs no "requires": the two do not know each other.
    for (const family of ['customers.*', 'gallery.*']) {
      ctx.events.on(family, (payload, { type, source }) => {
        items.value = [{ id: ++count, at: Date.now(), type, source, payload }, ...items.value].slice(0, KEPT)
      })
    }

    // Everyone sees the same feed, so one view-model serves them all.
    ctx.views.add({
      id: 'feed',
      title: 'Activity',
      view: 'FeedView',
      viewModel: (): Feed => ({ items }),
      shared: true,
      widget: true,
      access: 'activity.read',
    })
  },
})
