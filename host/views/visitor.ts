import { DialogProviders, Dialogs, type ViewAddress, type Visitor } from '../../plugin-sdk/index.ts'
import type { ExtensionsCapability } from '../extensions/extensions.ts'
import { invalidArgument } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { ScopeContext, ServicesCapability } from '../services/services.ts'
import type { Tab } from './channel.ts'
import type { ViewTarget } from './protocol.ts'

type Provider = NonNullable<(typeof DialogProviders)['contribution']>

/** Someone at a browser tab, for as long as `signal` has not aborted. */
export interface Visit {
  readonly tab: Tab
  readonly signal: AbortSignal
  targetOf(view: ViewAddress, params: object | undefined): ViewTarget
}

/** The context of a scope that is made for a visit. */
export function contextOf(visit: Visit): ScopeContext {
  const { tab, signal, targetOf } = visit
  const text = (value: unknown, call: string) => {
    if (typeof value !== 'string') throw invalidArgument(call, 'text', value)
    return value
  }
  const dialogs: Dialogs = {
    show: async (view, params) => (await tab.show(targetOf(view, params), signal)) as never,
    async confirm(given) {
      const { title, message, action, danger } = typeof given === 'string' ? { title: given } : given
      const [more, label] = [message, action].map((each) => each && text(each, 'dialogs.confirm'))
      return tab.confirm({ title: text(title, 'dialogs.confirm'), message: more, action: label, danger }, signal)
    },
    notify(given) {
      const { message, tone } = typeof given === 'string' ? { message: given } : given
      tab.notify({ message: text(message, 'dialogs.notify'), tone })
    },
  }
  return { user: tab.user, dialogs }
}

/** `dialogs` is looked up when it is used, as it may have been replaced. */
export function visitorOf({ tab, targetOf }: Visit, dialogs: () => Dialogs): Visitor {
  return {
    user: tab.user,
    dialogs: {
      show: (view, params) => dialogs().show(view, params),
      confirm: (question) => dialogs().confirm(question),
      notify: (notice) => dialogs().notify(notice),
    },
    open: (view, params) => tab.navigate(targetOf(view, params)),
  }
}

/** Makes `Dialogs` a service of every scope that has a visitor. */
export function provideDialogs(services: ServicesCapability, extensions: Pick<ExtensionsCapability, 'valuesOf'>): void {
  services.addContextual(Dialogs.id, (_plugin, { context }): Dialogs => {
    const { dialogs, user } = context ?? {}
    if (!dialogs || !user) throw nobodyThere('dialogs')
    // Asked for on each call, since a provider ends with its plugin.
    const current = () => {
      let next = dialogs
      for (const provide of (extensions.valuesOf(DialogProviders.id) as Provider[]).reverse())
        next = { ...next, ...provide(next, user) }
      return next
    }
    return {
      show: (view, params) => current().show(view, params),
      confirm: (question) => current().confirm(question),
      notify: (notice) => current().notify(notice),
    }
  })
}

export function nobodyThere(what: string): MortiseError {
  const hint = "Use it in a view-model that is not shared, or take it from a command's second argument."
  return new MortiseError('NO_VISITOR', `"${what}" needs one user at a browser, and there is none here`, hint)
}
