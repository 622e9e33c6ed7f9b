import type { EventDefinition } from './event-definitions.ts'
import type { ExtensionPoint } from './extensions.ts'
import type { ServiceToken } from './services.ts'
import type { User } from './users.ts'
import type { ViewAddress } from './view-address.ts'

export interface Question {
  readonly title: string
  readonly message?: string
  /** The label of the button that says yes. */
  readonly action?: string
  readonly danger?: boolean
}

export interface Notice {
  readonly message: string
  readonly tone?: 'info' | 'success' | 'error'
}

/** Talks to the user of one browser tab. If the view or its plugin goes first, what is awaited counts as cancelled. */
export interface Dialogs {
  /** Opens a view in a dialog. Resolves to what its view-model gives `close`, or `undefined` if it was dismissed. */
  show<Result = unknown>(view: ViewAddress, params?: object): Promise<Result | undefined>
  confirm(question: Question | string): Promise<boolean>
  notify(notice: Notice | string): void
}

/** In the scope of a view or a menu command. A test replaces it like any service. */
export const Dialogs: ServiceToken<Dialogs> = { id: 'host.dialogs' }

/**
 * How a plugin replaces the dialogs for everyone. The contribution with the highest priority is asked first,
 * and what it leaves out goes to `next`.
 *
 * @example
 * ctx.extensions.add(DialogProviders, (next, user) => ({ notify: (notice) => mail(user, notice) }))
 */
export const DialogProviders: ExtensionPoint<(next: Dialogs, user: User) => Partial<Dialogs>> = { id: 'host.dialogs' }

/** Broadcast it from a view, and the shell shows the notice. */
export const ShowNotice: EventDefinition<Notice> = { id: 'shell.show-notice' }

/** Broadcast it from a widget, and the dashboard adds another. `view` is `<plugin id>.<view id>`. */
export const AddWidget: EventDefinition<{ view: string; params?: object }> = { id: 'shell.add-widget' }
