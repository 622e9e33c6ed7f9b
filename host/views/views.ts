import type { Caller } from '../accounts/access.ts'
import { compareText } from '../resolver/candidate.ts'
import type { Capability, Part, PluginScope } from '../runtime/capability.ts'
import type { ViewDependencies } from './model-tree.ts'
import type { PluginSummary } from './protocol.ts'
import { Screens } from './screens.ts'
import { Shelf } from './shelf.ts'

/** `ctx.views` and `ctx.commands`. */
export class ViewsCapability implements Capability {
  readonly #shelves = new Map<string, Shelf>()
  readonly #own = new WeakMap<PluginScope, Shelf>()
  readonly #dependencies: ViewDependencies
  readonly #listeners = new Set<() => void>()
  #generations = 0

  constructor(dependencies: ViewDependencies) {
    this.#dependencies = dependencies
  }

  attach(plugin: PluginScope): Part {
    const shelf = this.#newShelf(plugin)
    const screens = new Screens(shelf, this.#dependencies)
    this.#own.set(plugin, shelf)
    return {
      api: { views: screens.views, commands: screens.commands },
      commit: () => this.#shelve(shelf),
      withdraw() {
        shelf.closeViews()
        screens.cancelDialogs()
      },
    }
  }

  /** During a stop-first upgrade the old instance's tabs stay where they are. An idle plugin has only titles. */
  standBy(plugin: PluginScope): void {
    if (this.#shelves.get(plugin.id)?.plugin === plugin) return
    const shelf = this.#newShelf(plugin)
    for (const [id, given] of Object.entries(plugin.build.manifest.lazy?.views ?? {})) {
      const { title, access } = typeof given === 'string' ? { title: given, access: undefined } : given
      shelf.add({ kind: 'view', summary: { id, title, tab: true }, access })
    }
    this.#shelve(shelf)
  }

  vacate(id: string): void {
    this.#shelves.delete(id)
    this.#changed()
  }

  /** The shelf of an instance that has started. */
  shelfOf(plugin: PluginScope): Shelf {
    return this.#own.get(plugin) as Shelf
  }

  watch(listener: () => void): () => void {
    this.#listeners.add(listener)
    return () => this.#listeners.delete(listener)
  }

  listFor(user: Caller): PluginSummary[] {
    return [...this.#shelves.values()]
      .flatMap((shelf) => shelf.summaryFor(user) ?? [])
      .sort((a, b) => compareText(a.id, b.id))
  }

  #newShelf(plugin: PluginScope): Shelf {
    const shelved = this.#shelves.get(plugin.id)
    return new Shelf(plugin, shelved?.plugin === plugin ? shelved.generation : ++this.#generations, this.#changed)
  }

  #shelve(shelf: Shelf): void {
    this.#shelves.set(shelf.plugin.id, shelf)
    this.#changed()
  }

  readonly #changed = (): void => {
    for (const listener of this.#listeners) listener()
  }
}
