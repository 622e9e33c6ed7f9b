import type { Visitor } from './commands.ts'
import type { EventDefinition } from './event-definitions.ts'
import type { Events, PayloadArgument } from './events.ts'
import type { Registration } from './registration.ts'
import type { Schema } from './schema.ts'
import type { ServiceScope } from './services.ts'

/**
 * What a view-model is made with. Everything it registers here ends when its view closes. A shared view-model
 * belongs to no one visitor, so there what concerns one throws; its commands are given theirs.
 */
export interface ViewContext<Params = undefined> extends Visitor {
  readonly services: ServiceScope
  /** The aggregator that all plugins share. */
  readonly events: Events
  /** This view's own events: what it and its nested view-models publish here, its menu sends, and other views broadcast. */
  readonly local: Events
  /** Checked against the view's `params` schema. */
  readonly params: Params
  /** Aborts when the view closes. */
  readonly signal: AbortSignal
  /** Sends an event to every view in this browser tab, and to the shell. */
  broadcast<Payload>(event: EventDefinition<Payload> | string, ...payload: PayloadArgument<NoInfer<Payload>>): void
  setTitle(title: string): void
  /** Gives the view new parameters for the next time that it opens: in the page's address, or a widget's saved place. */
  remember(params: Params): void
  /** Closes a dialog with its result, or takes a widget off the dashboard. Of a nested view-model, disposes it. */
  close(result?: unknown): void
  /** Makes a view-model inside this one. Keep it in a property or a signal, and the view can show it. */
  nest<Model extends object, Given = undefined>(
    viewModel: ViewModelSource<Model, Given> | Pairing<Model, Given>,
    params?: Given,
  ): Model
  /** Disposes a nested view-model before this one. */
  unnest(model: object): void
  onDispose(dispose: () => unknown): Registration
}

/**
 * A class or a factory. It lives in the host, and the browser sees only the properties that hold a signal,
 * an input, a command or a nested view-model. If it has a `load` method, the view waits for that.
 */
export type ViewModelSource<Model extends object = object, Params = never> =
  (new (view: ViewContext<Params>) => Model) | ((view: ViewContext<Params>) => Model)

export interface Pairing<Model extends object = object, Params = never> {
  viewModel: ViewModelSource<Model, Params>
  /** The name under which the `ui` module exports the view. Default: `FooView` for a `FooViewModel`. */
  view?: string
}

export interface ViewDefinition<Params = undefined> extends Pairing<object, Params> {
  /** Lower-case letters, digits and hyphens. The view's address is `/views/<plugin id>/<id>`. */
  id: string
  title: string
  /** The permission needed to see it. Without it, any signed-in user. */
  access?: string
  /** Parameters pass through the browser, so a view takes only those that this allows. None at all is `{}`. */
  params?: Schema<Params>
  /** Whether it is listed under the plugin's tab. Default true. */
  tab?: boolean
  /** Offers it on the dashboard, which is 12 columns wide. Default size: 4 by 4. */
  widget?: boolean | { width: number; height: number }
  /** One view-model serves all who have the view open, and is disposed when the last closes it. */
  shared?: boolean
}

export interface RendererDefinition {
  /** The point that a view names in `<Render point="activity.item" />`. */
  point: string
  /** The name under which the `ui` module exports the result of `defineRenderer`. */
  renderer: string
  /** Higher is asked first. Default 0. */
  priority?: number
  access?: string
}

export interface Views {
  /**
   * @example
   * ctx.views.add({ id: 'list', title: 'Customers', viewModel: CustomerListViewModel })
   */
  add<Params = undefined>(view: ViewDefinition<Params>): Registration
  /** Offers to draw items in other plugins' views. The point's owner need not be installed. */
  addRenderer(renderer: RendererDefinition): Registration
}
