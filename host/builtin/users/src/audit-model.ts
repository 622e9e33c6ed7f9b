import {
  type Command,
  command,
  HostApi,
  type Input,
  input,
  type Signal,
  signal,
  type ViewContext,
} from 'mortise/plugin-sdk'

export type AuditEntry = Record<'id' | 'at' | 'actor' | 'action' | 'subject' | 'detail', string>

const PAGE = 500

export class AuditViewModel {
  readonly search: Input<string> = input('')
  readonly entries: Signal<AuditEntry[]> = signal([])
  readonly #more = signal(false)
  readonly refresh: Command = command({ title: 'Refresh', run: () => this.load() })
  readonly older: Command = command({ can: () => this.#more.value, run: () => this.load(this.entries.value) })
  readonly #api: HostApi

  constructor({ services }: ViewContext) {
    this.#api = services.get(HostApi)
  }

  async load(newer: readonly AuditEntry[] = []): Promise<void> {
    const last = newer.at(-1)
    const path = `/api/audit?limit=${PAGE}${last ? `&before=${encodeURIComponent(last.id)}` : ''}`
    const { entries } = await this.#api.call<{ entries: AuditEntry[] }>('GET', path)
    this.entries.value = [...newer, ...entries]
    this.#more.value = entries.length === PAGE
  }
}
