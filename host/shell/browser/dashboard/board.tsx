import { type Signal, signal } from '@preact/signals'
import { type GridItemHTMLElement, GridStack } from 'gridstack'
import { render } from 'preact'
import type { Placement } from '../../../api/layout-api.ts'
import type { ViewTarget } from '../../../views/protocol.ts'
import type { App } from '../app.ts'
import { callApi } from '../connection.ts'
import { Widget } from './widget.tsx'

const COLUMNS = 12
const SAVE_DELAY_MS = 300
const RETRY_MS = 3000
/** A browser sends no more than this from a page that is closing. */
const KEEPALIVE_BYTES = 60_000
const STEPS: Record<string, readonly [number, number]> = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, -1],
  ArrowDown: [0, 1],
}

/** The widgets on the grid, and their saving. The grid library owns their elements, and each is drawn on its own. */
export class Board {
  readonly count: Signal<number> = signal(0)
  /** For a screen reader, what the last key did. */
  readonly announcement: Signal<string> = signal('')
  readonly #app: App
  readonly #grid: GridStack
  readonly #placed = new Map<GridItemHTMLElement, Placement>()
  #timer: ReturnType<typeof setTimeout> | undefined
  /** Each widget's placement as the host last had it, as JSON. An empty one is of a save that failed. */
  readonly #saved: Map<string, string>
  #destroyed = false

  constructor(app: App, element: HTMLElement, widgets: readonly Placement[]) {
    this.#app = app
    const options = {
      column: COLUMNS,
      cellHeight: 72,
      margin: 8,
      handle: '.grip',
      animate: false,
      mode: 'float',
    } as const
    this.#grid = GridStack.init({ ...options, alwaysShowResizeHandle: true }, element) as GridStack
    this.#grid.batchUpdate()
    for (const placement of widgets) this.#place(placement)
    this.#grid.batchUpdate(false)
    this.#saved = new Map(this.#placements().map((each) => [each.id, JSON.stringify(each)]))
    this.#grid.on('change', () => this.#saveSoon())
    addEventListener('pagehide', this.#save)
  }

  add({ plugin, view, params }: ViewTarget): void {
    const offer = this.#app.client.pluginOf(plugin)?.views.find(({ id }) => id === view)
    if (!offer?.widget) {
      this.#app.fail({ message: `there is no widget ${plugin}.${view}` })
      return
    }
    const id = Math.random().toString(36).slice(2)
    const size = { w: Math.min(offer.widget.width, COLUMNS), h: offer.widget.height }
    const element = this.#place(
      { id, plugin, view, params: params && { ...params }, title: offer.title.slice(0, 200), x: 0, y: 0, ...size },
      true,
    )
    element.scrollIntoView({ block: 'nearest' })
    this.#saveSoon()
  }

  destroy(): void {
    this.#save()
    this.#destroyed = true
    removeEventListener('pagehide', this.#save)
    for (const element of this.#placed.keys()) render(null, element.firstElementChild as Element)
    this.#grid.destroy(false)
  }

  #place(placement: Placement, autoPosition = false): GridItemHTMLElement {
    const element: GridItemHTMLElement = Object.assign(document.createElement('div'), { className: 'grid-stack-item' })
    const content = element.appendChild(
      Object.assign(document.createElement('div'), { className: 'grid-stack-item-content' }),
    )
    const remember = (params: object) => {
      placement.params = { ...params }
      this.#saveSoon()
    }
    const remove = () => {
      if (!this.#placed.delete(element)) return
      render(null, content)
      this.#grid.removeWidget(element)
      this.count.value = this.#placed.size
      this.#saveSoon()
      document.querySelector('main')?.focus({ preventScroll: true })
    }
    render(
      <Widget
        app={this.#app}
        placement={placement}
        remember={remember}
        remove={remove}
        onKey={(event) => this.#step(element, event)}
      />,
      content,
    )
    this.#grid.el.append(element)
    const { x, y, w, h } = placement
    this.#grid.makeWidget(element, autoPosition ? { w, h, autoPosition } : { x, y, w, h })
    this.#placed.set(element, placement)
    this.count.value = this.#placed.size
    return element
  }

  #step(element: GridItemHTMLElement, event: KeyboardEvent): void {
    const [across, down] = STEPS[event.key] ?? []
    if (across === undefined || down === undefined) return
    event.preventDefault()
    const { x = 0, y = 0, w = 1, h = 1 } = element.gridstackNode ?? {}
    const within = (value: number, least: number, most: number) => Math.max(least, Math.min(value, most))
    const next = event.shiftKey
      ? { w: within(w + across, 1, COLUMNS - x), h: within(h + down, 1, 100) }
      : { x: within(x + across, 0, COLUMNS - w), y: Math.max(0, y + down) }
    this.#grid.update(element, next)
    // The grid may have put the element elsewhere in the document, which loses the focus.
    ;(event.target as HTMLElement).focus()
    const now = { x, y, w, h, ...element.gridstackNode }
    this.announcement.value = `Column ${now.x + 1}, row ${now.y + 1}, ${now.w} wide, ${now.h} high`
  }

  #placements(): Placement[] {
    return [...this.#placed].map(([{ gridstackNode }, placement]) => {
      const { x = 0, y = 0, w = 1, h = 1 } = gridstackNode ?? {}
      return { ...placement, x, y, w, h: Math.min(h, 100) }
    })
  }

  #saveSoon(ms = SAVE_DELAY_MS): void {
    clearTimeout(this.#timer)
    if (!this.#destroyed) this.#timer = setTimeout(this.#save, ms)
  }

  readonly #save = (): void => {
    clearTimeout(this.#timer)
    const placements = this.#placements()
    const present = new Set(placements.map(({ id }) => id))
    const widgets = placements.filter((each) => this.#saved.get(each.id) !== JSON.stringify(each))
    const removed = [...this.#saved.keys()].filter((id) => !present.has(id))
    if (widgets.length + removed.length === 0) return
    for (const each of widgets) this.#saved.set(each.id, JSON.stringify(each))
    for (const id of removed) this.#saved.delete(id)
    const change = { widgets, removed }
    this.#app.layoutSaved = this.#app.layoutSaved
      .then(() => callApi('PATCH', '/api/me/layout', change, JSON.stringify(change).length < KEEPALIVE_BYTES))
      .catch(({ message, hint }) => {
        for (const id of [...removed, ...widgets.map((each) => each.id)]) this.#saved.set(id, '')
        this.#app.fail({ message: `the dashboard was not saved: ${message}`, hint })
        // An answer with a hint is a refusal, which trying again would not mend.
        if (!hint) this.#saveSoon(RETRY_MS)
      })
  }
}
