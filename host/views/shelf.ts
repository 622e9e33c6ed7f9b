import type { Registration } from '../../plugin-sdk/index.ts'
import { type Caller, refusalFor } from '../accounts/access.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { NO_EFFECT, type PluginScope } from '../runtime/capability.ts'
import { assetUrls } from './assets.ts'
import { type Channel, type Opening, type Tab, VIEW_WITHDRAWN } from './channel.ts'
import type { Assets, CommandSummary, PluginSummary, RendererSummary, ViewSummary } from './protocol.ts'

/** Something that a plugin offers in the shell, wherever its code runs. */
export type Entry = { readonly access?: string } & (
  | { readonly kind: 'view'; readonly summary: ViewSummary; open?(opening: Opening): Channel }
  | {
      readonly kind: 'command'
      readonly summary: CommandSummary
      run(tab: Tab, view: Pick<Channel, 'hear'> | undefined): Promise<void>
    }
  | { readonly kind: 'renderer'; readonly summary: RendererSummary & { readonly id: string } }
)

type EntryOf<Kind> = Extract<Entry, { kind: Kind }>

/** All that one plugin instance offers in the shell. */
export class Shelf {
  readonly plugin: PluginScope
  readonly generation: number
  readonly entries = new Map<string, Entry>()
  readonly #channels = new Map<Channel, { readonly entry: Entry; readonly emit: Opening['emit'] }>()
  readonly #onChange: () => void
  #assets: Assets | undefined

  constructor(plugin: PluginScope, generation: number, onChange: () => void) {
    this.plugin = plugin
    this.generation = generation
    this.#onChange = onChange
  }

  get assets(): Assets {
    this.#assets ??= assetUrls(this.plugin.build)
    return this.#assets
  }

  add(entry: Entry): Registration {
    if (this.plugin.stopped) return NO_EFFECT
    const { kind, summary } = entry
    const key = `${kind} ${summary.id}`
    if (this.entries.has(key))
      throw new MortiseError(
        'VIEW_DUPLICATE',
        `the ${kind} "${summary.id}" is added twice`,
        `Give each ${kind} an id of its own.`,
      )
    this.entries.set(key, entry)
    this.#onChange()
    return {
      dispose: () => {
        if (this.entries.get(key) !== entry) return
        this.entries.delete(key)
        this.closeViews(entry)
        this.#onChange()
      },
    }
  }

  /** Throws unless there is such an entry and the user may have it. */
  take<Kind extends Entry['kind']>(kind: Kind, id: string, user: Caller): EntryOf<Kind> {
    const entry = this.entries.get(`${kind} ${id}`)
    if (!entry) throw new MortiseError('VIEW_UNKNOWN', `${this.plugin.id} has no ${kind} "${id}"`, 'Choose another.')
    const refusal = refusalFor(user, entry.access)
    if (refusal) throw refusal
    return entry as EntryOf<Kind>
  }

  open(entry: EntryOf<'view'>, opening: Opening): { channel: Channel; close(): void } {
    const channel = (entry as Required<typeof entry>).open(opening)
    this.#channels.set(channel, { entry, emit: opening.emit })
    return { channel, close: () => void (this.#channels.delete(channel) && channel.close()) }
  }

  closeViews(only?: Entry): void {
    for (const [channel, { entry, emit }] of this.#channels) {
      if ((only ?? entry) !== entry || !this.#channels.delete(channel)) continue
      channel.close()
      // It may be added again before the next overview, which would then show no change.
      if (only) emit(VIEW_WITHDRAWN)
    }
  }

  summaryFor(user: Caller): PluginSummary | undefined {
    const allowed = [...this.entries.values()].filter(({ access }) => !refusalFor(user, access))
    if (allowed.length === 0) return undefined
    const { id, name = id, description } = this.plugin.build.manifest
    return {
      ...{ id, name, description, generation: this.generation, assets: this.assets },
      views: allowed.flatMap((entry) => (entry.kind === 'view' ? entry.summary : [])),
      commands: allowed.flatMap((entry) => (entry.kind === 'command' ? entry.summary : [])),
      renderers: allowed.flatMap((entry) => (entry.kind === 'renderer' ? entry.summary : [])),
    }
  }
}
