import {
  type Command,
  command,
  definePlugin,
  HostApi,
  type Input,
  input,
  type Signal,
  signal,
  type ViewContext,
} from 'mortise/plugin-sdk'
import * as z from 'zod/mini'

export type Flow = { type: string } & Record<'publishers' | 'listeners' | 'responders', string[]>

const PATTERN = /^(\*|[\p{L}\p{N}_:-]+(\.[\p{L}\p{N}_:-]+)*(\.\*)?)$/u

/** The view reads the trace's stream itself, so that it costs the host nothing once the view has gone. */
export class TraceViewModel {
  readonly pattern: Input<string> = input(
    '*',
    z.string().check(z.trim(), z.regex(PATTERN, 'Give an event, a family such as customers.*, or *.')),
  )
  readonly payloads: Input<boolean> = input(false)
}

export class MapViewModel {
  readonly flows: Signal<Flow[]> = signal([])
  readonly refresh: Command = command({ title: 'Refresh', run: () => this.load() })
  readonly #api: HostApi

  constructor({ services }: ViewContext) {
    this.#api = services.get(HostApi)
    this.#api.onChange(() => this.load())
  }

  async load(): Promise<void> {
    this.flows.value = (await this.#api.call<{ events: Flow[] }>('GET', '/api/events/map')).events
  }
}

export default definePlugin({
  activate({ views }) {
    views.add({ id: 'trace', title: 'Live trace', viewModel: TraceViewModel, access: 'host.administer' })
    views.add({ id: 'map', title: 'Map', viewModel: MapViewModel, access: 'host.administer' })
  },
})
