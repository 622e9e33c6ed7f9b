import { computed, type ReadonlySignal } from '@preact/signals-core'
import type { Dialogs } from './dialogs.ts'
import type { EventDefinition } from './event-definitions.ts'
import type { PayloadArgument } from './events.ts'
import type { Input } from './input.ts'
import type { Registration } from './registration.ts'
import type { Schema } from './schema.ts'
import type { ServiceScope } from './services.ts'
import type { User } from './users.ts'
import type { ViewAddress } from './view-address.ts'

/** The user who asked, and the browser tab that they asked in. */
export interface Visitor {
  readonly user: User
  readonly dialogs: Dialogs
  /** Goes to the view of a view-model. */
  open(view: ViewAddress, params?: object): void
}

export interface CommandDefinition<Parameter> {
  /** What the browser sends is checked against it. Without one, nothing is passed. */
  readonly input?: Schema<Parameter>
  /** The permission needed to run it, besides that of its view. */
  readonly access?: string
  /** With a title, it is also a button in the frame of its page or widget. */
  readonly title?: string
  /** The guard. Buttons follow the signals and inputs that it reads. */
  can?(): boolean
  /** It runs only if these are valid. Otherwise their messages are shown. */
  readonly validates?: readonly Input<unknown>[]
  run(input: Parameter, visitor: Visitor): unknown
}

/** Something that a view may ask its view-model to do. */
export interface Command<Parameter = void> extends CommandDefinition<Parameter> {
  readonly kind: 'command'
  readonly enabled?: ReadonlySignal<boolean>
}

/**
 * Declares a command of a view-model.
 *
 * @example
 * readonly save = command({ validates: [this.name], run: () => this.directory.add(this.name.value) })
 */
export function command<Parameter = void>(definition: CommandDefinition<Parameter>): Command<Parameter> {
  return { ...definition, kind: 'command', ...(definition.can && { enabled: computed(() => !!definition.can?.()) }) }
}

export interface MenuContext extends Visitor {
  /** A scope for this one run. */
  readonly services: ServiceScope
  /** Sends an event to the plugin's open view, whose view-model hears it on `view.local`. */
  send<Payload>(event: EventDefinition<Payload> | string, ...payload: PayloadArgument<NoInfer<Payload>>): void
}

export interface MenuCommand {
  /** Lower-case letters, digits and hyphens. */
  readonly id: string
  readonly title: string
  /** Keys such as `Alt+N` or `$mod+Shift+K`, where `$mod` is Ctrl or ⌘; or a sequence such as `g c`. */
  readonly shortcut?: string
  readonly access?: string
  /** The id of a view that the shell goes to first, if it is not there. */
  readonly view?: string
  run(context: MenuContext): unknown
}

export interface Commands {
  /**
   * Adds to the plugin's menu and to the command palette.
   *
   * @example
   * ctx.commands.add({ id: 'new', title: 'New customer', run: ({ dialogs }) => dialogs.show(NewCustomerViewModel) })
   */
  add(command: MenuCommand): Registration
}
