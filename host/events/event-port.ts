import type { EventHandler, Events, Registration, SubscribeOptions } from '../../plugin-sdk/index.ts'
import { HOST_ID, idOf, isEventId, isEventPattern } from '../manifest/names.ts'
import { invalidArgument, requireFunction, requirePriority } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { NO_EFFECT } from '../runtime/capability.ts'
import { type Aggregator, createRoute, type Party, type Route, type Subscriber } from './aggregator.ts'
import { MOST_WAITING_EVENTS } from './mailbox.ts'

/** Ids may carry data, as in `orders.1234.paid`, so the routes that are remembered are bounded. */
const MOST_ROUTES = 1000

type PortState =
  | { readonly is: 'staged'; readonly outbox: { readonly route: Route; readonly payload: unknown }[] }
  /** Withdrawn: it hears nothing more, but what its remaining work publishes is delivered. */
  | { readonly is: 'live' | 'withdrawn' | 'closed' }

/** One party's access to the aggregator, which owns all that the party subscribes. */
export class EventPort {
  readonly party: Party
  readonly subscribers = new Set<Subscriber>()
  readonly #aggregator: Aggregator
  readonly #routes = new Map<unknown, Route>()
  #state: PortState = { is: 'staged', outbox: [] }
  #publishing = false

  constructor(aggregator: Aggregator, party: Party) {
    this.#aggregator = aggregator
    this.party = party
  }

  /** `owned` collects the subscriptions of something shorter-lived than the party, such as an open view. */
  api(owned?: Set<Registration>): Events {
    return {
      publish: (event: unknown, payload?: unknown) => this.publish(event, payload),
      on: (event, handler, options) => {
        const registration = this.on(event, handler as EventHandler<unknown>, options)
        owned?.add(registration)
        return registration
      },
    }
  }

  publish(event: unknown, payload: unknown): void {
    const type = typeof event === 'string' ? event : idOf(event)
    const route = this.#routes.get(type) ?? this.#addRoute(type)
    if (this.#publishing) this.#aggregator.publish(route, payload, this.party)
    else if (this.#state.is === 'staged' && this.#state.outbox.push({ route, payload }) > MOST_WAITING_EVENTS) {
      this.#state.outbox.pop()
      const message = `${this.party.id} published more than ${MOST_WAITING_EVENTS} events before it had activated`
      throw new MortiseError('EVENTS_OVERFLOW', message, 'Publish them after activate has returned.')
    }
  }

  on(event: unknown, handler: EventHandler<unknown>, options?: SubscribeOptions): Registration {
    const pattern = idOf(event)
    if (!(typeof pattern === 'string' && this.#aggregator.knows(pattern)) && !isEventPattern(pattern)) {
      throw invalidArgument(
        'events.on',
        'an event, an id such as "customers.created" or a family such as "customers.*"',
        pattern,
      )
    }
    const target = { party: this.party, handler: requireFunction(handler, 'events.on') }
    const subscriber: Subscriber = {
      pattern,
      priority: requirePriority(options?.priority, 'events.on'),
      order: 0,
      target,
    }
    if (this.#state.is === 'live') this.#aggregator.link(subscriber)
    else if (this.#state.is !== 'staged') return NO_EFFECT
    this.subscribers.add(subscriber)
    return { dispose: () => void (this.subscribers.delete(subscriber) && this.#aggregator.unlink(subscriber)) }
  }

  /** Links the subscriptions. Returns what sends the events that were published while staged. */
  open(): () => void {
    const outbox = this.#state.is === 'staged' ? this.#state.outbox : []
    this.#state = { is: 'live' }
    this.#publishing = true
    for (const subscriber of this.subscribers) this.#aggregator.link(subscriber)
    return () => {
      for (const { route, payload } of outbox.splice(0)) this.#aggregator.publish(route, payload, this.party)
    }
  }

  end(how: 'withdrawn' | 'closed'): void {
    this.#state = { is: how }
    this.#publishing = how === 'withdrawn'
    for (const subscriber of this.subscribers) this.#aggregator.unlink(subscriber)
    this.subscribers.clear()
  }

  #addRoute(type: unknown): Route {
    if (!isEventId(type)) throw invalidArgument('events.publish', 'an event or an id such as "customers.created"', type)
    if (type.startsWith(`${HOST_ID}.`) && this.party.id !== HOST_ID) {
      const hint = `Publish it under "${this.party.id}." instead.`
      throw new MortiseError(
        'EVENT_RESERVED',
        `${this.party.id} cannot publish ${type}: only the host publishes under "host."`,
        hint,
      )
    }
    if (this.#routes.size >= MOST_ROUTES) this.#routes.clear()
    const route = createRoute(type, this.party.id)
    this.#routes.set(type, route)
    return route
  }
}
