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
import type { Change, Dependency, HostReport, PluginList } from './records.ts'

const HOSTS_POLL_MS = 3000

/** A view-model that reads the host's API when it opens, and again on every change. */
abstract class Following {
  protected readonly api: HostApi

  constructor({ services }: ViewContext) {
    this.api = services.get(HostApi)
    this.api.onChange(() => this.load())
  }

  abstract load(): Promise<void>
}

export class InstalledViewModel extends Following {
  readonly search: Input<string> = input('')
  readonly list: Signal<PluginList> = signal({ plugins: [], problems: [] })
  readonly hosts: Signal<HostReport[]> = signal([])
  readonly rescan: Command = command({
    title: 'Rescan the folder',
    run: async (_input, { dialogs }) => {
      this.list.value = await this.api.call('POST', '/api/rescan')
      dialogs.notify('The plugins folder has been applied.')
    },
  })

  constructor(view: ViewContext) {
    super(view)
    // Other hosts change without this one hearing of it.
    const timer = setInterval(() => this.#loadHosts(), HOSTS_POLL_MS)
    view.onDispose(() => clearInterval(timer))
  }

  async load(): Promise<void> {
    this.list.value = await this.api.call('GET', '/api/plugins')
    await this.#loadHosts()
  }

  async #loadHosts(): Promise<void> {
    const { hosts } = await this.api.call<{ hosts: HostReport[] }>('GET', '/api/hosts').catch(() => ({ hosts: [] }))
    this.hosts.value = hosts.length > 1 ? hosts : []
  }
}

export class GraphViewModel extends Following {
  readonly list: Signal<PluginList> = signal({ plugins: [], problems: [] })
  readonly dependencies: Signal<Dependency[]> = signal([])

  async load(): Promise<void> {
    this.list.value = await this.api.call('GET', '/api/plugins')
    this.dependencies.value = (
      await this.api.call<{ dependencies: Dependency[] }>('GET', '/api/dependencies')
    ).dependencies
  }
}

export class HistoryViewModel extends Following {
  readonly changes: Signal<Change[]> = signal([])

  async load(): Promise<void> {
    this.changes.value = (await this.api.call<{ history: Change[] }>('GET', '/api/history')).history
  }
}

export class UploadViewModel extends Following {
  readonly terms: Signal<{ enabled: boolean; limitBytes: number }> = signal({ enabled: false, limitBytes: 0 })

  async load(): Promise<void> {
    this.terms.value = await this.api.call('GET', '/api/uploads')
  }
}
