import type { EventDefinition, EventFamily, EventHandler, EventInfo, SubscribeOptions } from '../../plugin-sdk/index.ts'
import { idOf, isEventPattern, SLUG_PATTERN } from '../manifest/names.ts'
import { invalidArgument, requireFunction, requireMilliseconds, requirePriority } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { follow } from './core/call-handler.ts'
import type { SubscriberTable } from './core/subscribers.ts'
import { readDefinition } from './definitions.ts'
import type { EventPort, Holder } from './event-port.ts'
import { Subscription, type SubscriptionTerms } from './subscription.ts'
import { weaken } from './weak-subscription.ts'

type Handler = EventHandler<unknown>

/** Where a subscription is made. `call` names the method in errors. */
export interface Place {
  readonly port: EventPort
  readonly holder: Holder
  readonly table: SubscriberTable
  readonly call: string
  /** The host makes it, so `off` and `clear` pass it over. */
  readonly internal?: boolean
  readonly lingers?: boolean
}

/** Each option wraps the handler, so a subscription without any is called directly. */
export function subscribe(place: Place, event: unknown, handler: Handler, options?: SubscribeOptions): Subscription {
  const { port, holder, table, call, lingers } = place
  const pattern = idOf(event)
  if (!table.knows(pattern) && !isEventPattern(pattern))
    throw invalidArgument(
      call,
      'an event, an id such as "customers.created" or a family such as "customers.*"',
      pattern,
    )
  const terms: SubscriptionTerms = {
    port,
    holder,
    table,
    lingers,
    event: typeof event === 'string' ? undefined : (event as EventDefinition | EventFamily),
    handler: requireFunction(handler, call),
    identity: place.internal ? undefined : { handler, owner: options?.owner },
  }
  const subscription = new Subscription(pattern, requirePriority(options?.priority, call), terms)
  if (options !== undefined || terms.event !== undefined) refine(subscription, terms, options ?? {}, call)
  if (subscription.terms) holder.add(subscription)
  return subscription
}

function refine(subscription: Subscription, terms: SubscriptionTerms, options: SubscribeOptions, call: string): void {
  const { once, coalesce, filter, signal, weak, owner, group } = options
  if (group !== undefined && !(typeof group === 'string' && SLUG_PATTERN.test(group)))
    throw invalidArgument(call, 'a group of lower-case letters, digits and hyphens', group)
  if (group !== undefined && coalesce !== undefined)
    throw invalidArgument(call, 'no "coalesce" in a group, which must handle every event', coalesce)
  if ((weak || owner !== undefined) && Object(owner) !== owner) throw invalidArgument(call, 'an object as owner', owner)
  if (signal !== undefined && typeof signal?.addEventListener !== 'function')
    throw invalidArgument(call, 'an AbortSignal as signal', signal)

  const { event } = terms
  const given = event && 'members' in event ? event.members : event && !event.id.endsWith('*') ? [event] : []
  const definitions = given.map((definition) => readDefinition(definition, call))
  for (const definition of definitions) terms.port.declare(definition)

  let { handler } = terms
  if (once) handler = onlyOnce(handler, subscription)
  if (coalesce !== undefined) handler = coalesced(handler, subscription, requireMilliseconds(coalesce, call))
  if (filter !== undefined) handler = filtered(handler, requireFunction(filter, `the filter of ${call}`))
  if (definitions.some(({ version = 1 }) => version > 1)) handler = upToDate(handler, definitions)
  terms.handler = handler
  terms.group = group
  if (weak) weaken(subscription, terms, owner as object)
  subscription.call = terms.handler
  if (signal) endOnAbort(subscription, signal)
}

function onlyOnce(handler: Handler, subscription: Subscription): Handler {
  return (payload, info) => {
    subscription.end(false)
    return handler(payload, info)
  }
}

function filtered(handler: Handler, filter: Handler): Handler {
  return (payload, info) => (filter(payload, info) ? handler(payload, info) : undefined)
}

function upToDate(handler: Handler, definitions: readonly EventDefinition[]): Handler {
  return (payload, info) => {
    const { version = 1, readers } = definitions.find(({ id }) => id === info.type) ?? {}
    const sent = info.version ?? 1
    if (sent >= version) return handler(payload, info)
    const reader = readers?.[sent]
    if (reader) return handler(reader(payload as never), info)
    throw new MortiseError(
      'EVENT_VERSION_UNREADABLE',
      `it expects version ${version}, and has no reader for version ${sent}, which ${info.source} sent`,
      `Add readers: { ${sent}: (older) => … } to the definition, or upgrade ${info.source}.`,
    )
  }
}

function coalesced(handler: Handler, subscription: Subscription, ms: number): Handler {
  const period: Period = {}
  endPeriodWith(subscription, period)
  const { party } = subscription
  return (payload, info) => {
    period.flush = () => {
      Object.assign(period, { flush: undefined, timer: undefined })
      // In a microtask, as a switch runs no plugin code.
      void follow(
        Promise.resolve().then(() => handler(payload, info)),
        party,
        info as EventInfo,
      )
    }
    period.timer ??= setTimeout(() => period.flush?.(), ms)
  }
}

interface Period {
  timer?: NodeJS.Timeout
  flush?: () => void
}

/** Apart from `coalesced`, so that what a weak subscription holds strongly does not share a scope with its handler. */
function endPeriodWith(subscription: Subscription, period: Period): void {
  subscription.onEnd((withdrawn) => {
    clearTimeout(period.timer)
    // The next instance never hears the event that is waiting here.
    if (withdrawn) period.flush?.()
  })
}

function endOnAbort(subscription: Subscription, signal: AbortSignal): void {
  const abort = () => subscription.end(false)
  signal.addEventListener('abort', abort)
  subscription.onEnd(() => signal.removeEventListener('abort', abort))
  if (signal.aborted) abort()
}
