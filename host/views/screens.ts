import {
  type Commands,
  Dialogs,
  type MenuCommand,
  type ViewAddress,
  type ViewDefinition,
  type Views,
} from '../../plugin-sdk/index.ts'
import { parseValue } from '../events/payload-check.ts'
import { isMemberId, SLUG_PATTERN } from '../manifest/names.ts'
import { invalidArgument, requireFunction, requirePriority } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { problemFromThrown } from '../problems/thrown.ts'
import type { PluginScope } from '../runtime/capability.ts'
import type { Channel, Opening, Tab } from './channel.ts'
import { reportingBugs } from './command-bugs.ts'
import { componentOf, ModelTree, type ViewDependencies } from './model-tree.ts'
import type { ViewTarget } from './protocol.ts'
import type { Shelf } from './shelf.ts'
import { ViewEvents } from './view-events.ts'
import { Viewer } from './viewer.ts'
import { contextOf, type Visit, visitorOf } from './visitor.ts'

type Definition = ViewDefinition<never>

/** `<plugin id>.<view id>`. A built-in plugin's id has a dot of its own. */
export function parseAddress(address: string, params: object | undefined): ViewTarget {
  const dot = address.lastIndexOf('.')
  return { plugin: address.slice(0, dot), view: address.slice(dot + 1), ...(params && { params }) }
}

/** One instance's `ctx.views` and `ctx.commands`, which put what runs in this process on its shelf. */
export class Screens {
  readonly #plugin: PluginScope
  readonly #shelf: Shelf
  readonly #use: ViewDependencies & { readonly viewEvents: ViewEvents }
  readonly #definitions = new Set<Definition>()
  readonly #shared = new Map<Definition, ModelTree>()
  readonly #menuRuns = new Set<AbortController>()

  constructor(shelf: Shelf, dependencies: ViewDependencies) {
    this.#plugin = shelf.plugin
    this.#shelf = shelf
    this.#use = {
      services: dependencies.services,
      events: dependencies.events,
      viewEvents: new ViewEvents(shelf.plugin.id),
    }
  }

  readonly views: Views = {
    add: (given) => {
      const definition = given as unknown as Definition
      const { id, title } = named(definition, 'views.add')
      const { access, tab = true, widget, viewModel } = definition
      requireFunction(viewModel, 'the "viewModel" of views.add')
      if (typeof componentOf(definition) !== 'string')
        throw invalidArgument(
          'views.add',
          'a view-model named like FooViewModel, or "view" to name an export of the ui module',
          definition.view,
        )
      if (definition.shared && definition.params)
        throw invalidArgument('views.add', 'no "params" for a shared view', definition.params)
      this.#requireUi(`the view "${id}"`)
      const summary = { id, title, tab, ...(widget && { widget: sizeOf(widget) }) }
      const { dispose } = this.#shelf.add({
        kind: 'view',
        summary,
        access,
        open: (opening) => this.#open(definition, opening),
      })
      this.#definitions.add(definition)
      return { dispose: () => void (this.#definitions.delete(definition) && dispose()) }
    },
    addRenderer: ({ point, renderer, priority, access }) => {
      if (!isMemberId(point)) throw invalidArgument('views.addRenderer', 'a "point" such as "activity.item"', point)
      if (typeof renderer !== 'string')
        throw invalidArgument('views.addRenderer', '"renderer" to name an export of the ui module', renderer)
      this.#requireUi(`the renderer "${renderer}"`)
      const summary = {
        id: `${point} ${renderer}`,
        point,
        renderer,
        priority: requirePriority(priority, 'views.addRenderer'),
      }
      return this.#shelf.add({ kind: 'renderer', summary, access })
    },
  }

  readonly commands: Commands = {
    add: (command) => {
      const { id, title } = named(command, 'commands.add')
      const { shortcut, view, access } = command
      requireFunction(command.run, 'the "run" of commands.add')
      if (shortcut !== undefined && !isShortcut(shortcut))
        throw invalidArgument(
          'commands.add',
          'a shortcut such as "Alt+N" or "g c", with any of $mod, Ctrl, Alt, Shift and Meta',
          shortcut,
        )
      const run = (tab: Tab, open: Pick<Channel, 'hear'> | undefined) => this.#run(command, tab, open)
      return this.#shelf.add({ kind: 'command', summary: { id, title, shortcut, view }, access, run })
    },
  }

  /** A menu command that is waiting for its user would otherwise hold up the plugin's disposal. */
  cancelDialogs(): void {
    for (const run of this.#menuRuns) run.abort()
  }

  #open(definition: Definition, { tab, params, emit }: Opening): Channel {
    const plugin = this.#plugin
    const join = async (viewer: Viewer, visit: Visit) => {
      plugin.enter()
      try {
        const checked =
          definition.params &&
          (await parseValue(definition.params, params ?? {}, `the address of "${definition.title}"`))
        const tree =
          this.#shared.get(definition) ??
          new ModelTree(plugin, definition, checked, definition.shared ? undefined : visit, this.#use)
        if (definition.shared) this.#shared.set(definition, tree)
        tree.loaded.catch(() => {})
        tree.watchers.add(viewer)
        return tree
      } finally {
        plugin.leave()
      }
    }
    const leave = (viewer: Viewer, tree: ModelTree | undefined) => {
      if (!tree?.watchers.delete(viewer) || tree.watchers.size > 0) return
      this.#shared.delete(definition)
      tree.close()
    }
    const report = (thrown: unknown) =>
      plugin.report(
        problemFromThrown(thrown, 'VIEW_FAILED', `the view-model of "${definition.id}" failed`, 'Fix the view-model.'),
      )
    return new Viewer({ tab, emit, join, leave, report, access: definition.access, targetOf: this.#targetOf })
  }

  async #run(command: MenuCommand, tab: Tab, view: Pick<Channel, 'hear'> | undefined): Promise<void> {
    const abort = new AbortController()
    const visit = { tab, signal: abort.signal, targetOf: this.#targetOf }
    const send = (event: unknown, payload?: unknown) =>
      view?.hear(this.#use.viewEvents.envelopeOf(event, payload, 'send'))
    this.#menuRuns.add(abort)
    await this.#use.services
      .withScope(
        this.#plugin,
        (services) =>
          reportingBugs(this.#plugin, command.id, () =>
            command.run({ ...visitorOf(visit, () => services.get(Dialogs)), services, send }),
          ),
        contextOf(visit),
      )
      .finally(() => this.#menuRuns.delete(abort))
  }

  readonly #targetOf = (address: ViewAddress, given: object | undefined): ViewTarget => {
    const params = given && JSON.parse(JSON.stringify(given))
    if (typeof address === 'string' && address.includes('.')) return parseAddress(address, params)
    const definition = [...this.#definitions].find(({ id, viewModel }) => address === viewModel || address === id)
    const name = typeof address === 'function' ? address.name : String(address)
    if (!definition)
      throw new MortiseError('VIEW_UNKNOWN', `${this.#plugin.id} has no view for ${name}`, 'Add it with ctx.views.add.')
    if (params && !definition.params)
      throw new MortiseError(
        'VIEW_PARAMS',
        `${name} is given parameters, but takes none`,
        'Give its view a "params" schema.',
      )
    return parseAddress(`${this.#plugin.id}.${definition.id}`, params)
  }

  #requireUi(what: string): void {
    const { manifest, folder } = this.#plugin.build
    if (manifest.ui || folder === null) return
    const message = `it adds ${what}, but its manifest names no browser module`
    throw new MortiseError('VIEW_WITHOUT_UI', message, 'Add it to plugin.json, as in "ui": "src/ui.tsx".')
  }
}

function named(entry: { id: string; title: string }, call: string): { id: string; title: string } {
  if (typeof entry?.id !== 'string' || !SLUG_PATTERN.test(entry.id))
    throw invalidArgument(call, 'an "id" of lower-case letters, digits and hyphens', entry?.id)
  if (typeof entry.title !== 'string') throw invalidArgument(call, 'a "title"', entry.title)
  return entry
}

/** One size that the layout's route refuses would keep a user's whole dashboard from being saved. */
function sizeOf(widget: true | { width: number; height: number }): { width: number; height: number } {
  const { width, height } = widget === true ? { width: 4, height: 4 } : widget
  const fits = (size: number, most: number) => Number.isInteger(size) && size >= 1 && size <= most
  if (fits(width, 12) && fits(height, 100)) return { width, height }
  throw invalidArgument(
    'views.add',
    'a "widget" of true, or whole numbers as width (1 to 12) and height (1 to 100)',
    widget,
  )
}

function isShortcut(given: unknown): boolean {
  const press = /^((\$mod|Ctrl|Control|Alt|Shift|Meta)\+)*(?!(Ctrl|Control|Alt|Shift|Meta)$)([A-Za-z0-9]+|\S)$/u
  return typeof given === 'string' && given.split(' ').every((keys) => press.test(keys))
}
