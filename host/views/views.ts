import type { ViewDefinition } from '../../plugin-sdk/index.ts'
import { type Caller, refusalFor } from '../accounts/access.ts'
import type { Build } from '../builds/build.ts'
import { SLUG_PATTERN } from '../manifest/names.ts'
import { invalidArgument, requireFunction } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { compareText } from '../resolver/candidate.ts'
import { type Capability, NO_EFFECT, type Part, type PluginScope } from '../runtime/capability.ts'
import { OpenView, type ViewDependencies } from './open-view.ts'
import type { ViewSummary } from './protocol.ts'

/** What one plugin offers. An idle plugin has only titles, from its manifest. */
interface Shelf {
  readonly plugin: PluginScope
  readonly generation: number
  readonly views: Map<string, Pick<ViewDefinition, 'title' | 'access'> & Partial<ViewDefinition>>
  readonly open: Map<OpenView, string>
}

/** `ctx.views`. */
export class ViewsCapability implements Capability {
  readonly #shelves = new Map<string, Shelf>()
  readonly #dependencies: ViewDependencies
  readonly #listeners = new Set<() => void>()
  #generations = 0

  constructor(dependencies: ViewDependencies) {
    this.#dependencies = dependencies
  }

  attach(plugin: PluginScope): Part {
    const shelf = this.#newShelf(plugin)
    const closeViews = (id?: string) => {
      for (const [view, viewId] of shelf.open) if (id === undefined || id === viewId) this.#close(shelf, view)
    }
    const add = (view: ViewDefinition) => {
      if (plugin.stopped) return NO_EFFECT
      checkDefinition(view, plugin.build, shelf)
      shelf.views.set(view.id, view)
      this.#changed()
      const dispose = () => {
        if (shelf.views.get(view.id) !== view) return
        shelf.views.delete(view.id)
        closeViews(view.id)
        this.#changed()
      }
      return { dispose }
    }
    return {
      api: { views: { add } },
      commit: () => this.#shelve(shelf),
      withdraw: () => closeViews(),
    }
  }

  /** During a stop-first upgrade the old instance's tabs stay where they are. */
  standBy(plugin: PluginScope): void {
    if (this.#shelves.get(plugin.id)?.plugin === plugin) return
    const shelf = this.#newShelf(plugin)
    for (const [id, title] of Object.entries(plugin.build.manifest.lazy?.views ?? {})) shelf.views.set(id, { title })
    this.#shelve(shelf)
  }

  vacate(id: string): void {
    this.#shelves.delete(id)
    this.#changed()
  }

  watch(listener: () => void): () => void {
    this.#listeners.add(listener)
    return () => this.#listeners.delete(listener)
  }

  listFor(user: Caller): ViewSummary[] {
    return [...this.#shelves]
      .sort(([a], [b]) => compareText(a, b))
      .flatMap(([plugin, { views, generation }]) =>
        [...views].flatMap(([id, { title, access }]) =>
          refusalFor(user, access) ? [] : [{ plugin, id, title, generation }],
        ),
      )
  }

  /** The plugin must be active. */
  open(
    pluginId: string,
    id: string,
    user: Caller,
  ): { view: OpenView; plugin: PluginScope; component: string; access?: string; close(): void } {
    const shelf = this.#shelves.get(pluginId)
    const definition = shelf?.views.get(id)
    if (!shelf || !definition?.viewModel || !definition.view) {
      throw new MortiseError('VIEW_UNKNOWN', `${pluginId} has no view "${id}"`, 'Choose another from the tabs.')
    }
    const refusal = refusalFor(user, definition.access)
    if (refusal) throw refusal
    const view = new OpenView(shelf.plugin, definition.viewModel, user, this.#dependencies)
    shelf.open.set(view, id)
    return {
      view,
      plugin: shelf.plugin,
      component: definition.view,
      access: definition.access,
      close: () => this.#close(shelf, view),
    }
  }

  #close(shelf: Shelf, view: OpenView): void {
    shelf.open.delete(view)
    view.close()
  }

  #newShelf(plugin: PluginScope): Shelf {
    const shelved = this.#shelves.get(plugin.id)
    const generation = shelved?.plugin === plugin ? shelved.generation : ++this.#generations
    return { plugin, generation, views: new Map(), open: new Map() }
  }

  #shelve(shelf: Shelf): void {
    this.#shelves.set(shelf.plugin.id, shelf)
    this.#changed()
  }

  #changed(): void {
    for (const listener of this.#listeners) listener()
  }
}

function checkDefinition(view: ViewDefinition, build: Build, shelf: Shelf): void {
  if (typeof view?.id !== 'string' || !SLUG_PATTERN.test(view.id)) {
    throw invalidArgument('views.add', 'an "id" of lower-case letters, digits and hyphens', view?.id)
  }
  if (typeof view.title !== 'string') throw invalidArgument('views.add', 'a "title"', view.title)
  if (typeof view.view !== 'string')
    throw invalidArgument('views.add', '"view" to name an export of the ui module', view.view)
  requireFunction(view.viewModel, 'the "viewModel" of views.add')
  if (shelf.views.has(view.id)) {
    throw new MortiseError('VIEW_DUPLICATE', `the view "${view.id}" is added twice`, 'Give each view an id of its own.')
  }
  if (!build.manifest.ui && build.folder !== null) {
    const message = `it adds the view "${view.id}", but its manifest names no browser module`
    throw new MortiseError('VIEW_WITHOUT_UI', message, 'Add it to plugin.json, as in "ui": "src/ui.tsx".')
  }
}
