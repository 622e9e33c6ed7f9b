import {
  type Command,
  command,
  HostApi,
  type Question,
  type Signal,
  signal,
  type ViewContext,
} from 'mortise/plugin-sdk'
import * as z from 'zod/mini'
import type { Change, Dependency, Entry, KeptBuild, PluginList } from './records.ts'
import { SettingsViewModel } from './settings-model.ts'

export class PluginViewModel {
  readonly entry: Signal<Entry | undefined> = signal()
  readonly builds: Signal<KeptBuild[]> = signal([])
  readonly changes: Signal<Change[]> = signal([])
  readonly settings: SettingsViewModel
  readonly enable: Command = command({ can: () => this.#state === 'disabled', run: () => this.#act('enable') })
  readonly reload: Command = command({ can: () => this.#state !== 'disabled', run: () => this.#act('reload') })
  readonly disable: Command = command({
    can: () => this.#state !== 'disabled',
    run: async () => (await this.#confirm('Disable', await this.#stopsToo())) && this.#act('disable'),
  })
  readonly remove: Command = command({
    can: () => Boolean(this.entry.value?.folder),
    run: async () => {
      if (!(await this.#confirm('Remove', `Its folder is deleted, and its data is kept. ${await this.#stopsToo()}`)))
        return
      await this.#api.call('DELETE', this.#path)
      this.#view.open('installed')
    },
  })
  readonly force: Command = command({
    can: () => this.#has('UPGRADE_HELD') || this.#has('DEPENDENT_FAILED'),
    run: async () =>
      (await this.#confirm('Force', 'The dependents that its upgrade breaks are stopped.')) && this.#act('force'),
  })
  readonly rollBack: Command<string> = command({
    input: z.string(),
    run: async (to) =>
      (await this.#confirm('Roll back', 'That build runs until the folder holds a new one.')) &&
      this.#act('rollback', { to }),
  })
  readonly undoRollback: Command = command({
    can: () => this.#has('ROLLED_BACK'),
    run: () => this.#act('rollback', { undo: true }),
  })
  readonly #view: ViewContext<{ id: string }>
  readonly #api: HostApi
  readonly #path: string

  constructor(view: ViewContext<{ id: string }>) {
    this.#view = view
    this.#api = view.services.get(HostApi)
    this.#path = `/api/plugins/${encodeURIComponent(view.params.id)}`
    this.settings = view.nest(SettingsViewModel, `${this.#path}/settings`)
    this.#api.onChange(() => this.load())
  }

  async load(): Promise<void> {
    const { id } = this.#view.params
    const entry = (await this.#api.call<PluginList>('GET', '/api/plugins')).plugins.find((plugin) => plugin.id === id)
    const changed = entry?.version !== this.entry.value?.version || entry?.state !== this.#state
    this.entry.value = entry
    this.#view.setTitle(entry?.name ?? id)
    if (!entry) return
    this.builds.value = (await this.#api.call<{ builds: KeptBuild[] }>('GET', `${this.#path}/builds`)).builds
    this.changes.value = (
      await this.#api.call<{ history: Change[] }>('GET', `/api/history?plugin=${encodeURIComponent(id)}`)
    ).history
    if (changed) await this.settings.load()
  }

  get #state(): string | undefined {
    return this.entry.value?.state
  }

  #has(code: string): boolean {
    return this.entry.value?.problems.some((problem) => problem.code === code) ?? false
  }

  async #act(action: string, body?: object): Promise<void> {
    await this.#api.call('POST', `${this.#path}/${action}`, body)
    await this.load()
    this.#view.dialogs.notify({ message: `${this.#view.params.id} ${this.entry.value?.version} is ${this.#state}.` })
  }

  async #stopsToo(): Promise<string> {
    const { dependencies } = await this.#api.call<{ dependencies: Dependency[] }>('GET', '/api/dependencies')
    const stopped = new Set([this.#view.params.id])
    for (const id of stopped)
      for (const { from, to, optional } of dependencies) if (to === id && !optional) stopped.add(from)
    return stopped.size > 1
      ? `These require it, and stop too: ${[...stopped].slice(1).join(', ')}.`
      : 'No other plugin requires it.'
  }

  #confirm(action: string, message: Question['message']): Promise<boolean> {
    return this.#view.dialogs.confirm({ title: `${action} ${this.#view.params.id}?`, message, action, danger: true })
  }
}
