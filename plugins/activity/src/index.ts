import { definePlugin, type ReadonlySignal, signal } from 'mortise/plugin-sdk'

export interface Happening {
  id: number
  at: number
  type: string
  source: string
  payload: unknown
}

export interface FeedViewModel {
  feed: ReadonlySignal<Happening[]>
}

const KEPT = 100

export default definePlugin({
  activate(ctx) {
    const feed = signal<Happening[]>([])
    let count = 0

    // Hearing another plugin's events needs no "requires": the two do not know each other.
    ctx.events.on('customers.*', (payload, { type, source }) => {
      feed.value = [{ id: ++count, at: Date.now(), type, source, payload }, ...feed.value].slice(0, KEPT)
    })

    ctx.views.add({
      id: 'feed',
      title: 'Activity',
      view: 'FeedView',
      viewModel: (): FeedViewModel => ({ feed }),
      access: 'customers.read',
    })
  },
})
