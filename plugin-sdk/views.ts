import type { Events } from './events.ts'
import type { Registration } from './registration.ts'
import type { Schema } from './schema.ts'
import type { ServiceScope } from './services.ts'
import type { User } from './users.ts'

/** What a view-model is made with. Everything it registers here ends when its view closes. */
export interface ViewContext {
  readonly services: ServiceScope
  readonly events: Events
  readonly user: User
  onDispose(dispose: () => unknown): Registration
}

/**
 * A class or a factory. It lives in the host, and the browser sees only the properties
 * that hold a signal (its state) or a command.
 */
export type ViewModelSource = (new (view: ViewContext) => object) | ((view: ViewContext) => object)

export interface ViewDefinition {
  /** Lower-case letters, digits and hyphens. The view's address is `/views/<plugin id>/<id>`. */
  id: string
  title: string
  /** The name under which the plugin's `ui` module exports the view. */
  view: string
  viewModel: ViewModelSource
  /** The permission needed to see it. Without it, any signed-in user. */
  access?: string
}

export interface Views {
  /**
   * @example
   * ctx.views.add({ id: 'list', title: 'Customers', view: 'CustomerListView', viewModel: CustomerListViewModel })
   */
  add(view: ViewDefinition): Registration
}

/** Something that a view may ask its view-model to do. */
export interface Command<Input = void> {
  readonly kind: 'command'
  readonly input?: Schema<Input>
  /** The permission needed to run it, besides that of its view. */
  readonly access?: string
  run(input: Input): unknown
}

/**
 * Declares a command. What the browser sends is checked against `input`; without one, nothing is passed.
 *
 * @example
 * readonly add = command({ input: z.string().min(1), run: (name) => this.directory.add(name) })
 */
export function command<Input = void>(definition: Omit<Command<Input>, 'kind'>): Command<Input> {
  return { ...definition, kind: 'command' }
}
