import type { EventDefinition, EventInfo, HandlerFailure } from '../../plugin-sdk/index.ts'
import { HOST_ID } from '../manifest/names.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { Chain, type Link } from '../runtime/chain.ts'
import type { Aggregator } from './core/aggregator.ts'
import { failuresOf } from './core/dispatch.ts'
import { Route } from './core/route.ts'
import type { Party } from './core/subscribers.ts'
import { haveSameTerms, readDefinition } from './definitions.ts'
import { MOST_WAITING_EVENTS } from './mailbox.ts'
import { checkPayload } from './payload-check.ts'
import type { Relay } from './relay.ts'

/** Ids may carry data, as in `orders.1234.paid`, so what is remembered by id is bounded. */
const MOST_REMEMBERED = 1000

/** Something that is shown when its plugin goes live, and ends with it. */
export interface Owned {
  /** It outlasts the switch, because work that is draining may be waiting on it. */
  readonly lingers?: boolean
  /** The port sets it. */
  portLink?: Link<Owned>
  show(): void
  /** When `withdrawn`, what it has already taken on must still be done. */
  end(withdrawn: boolean): void
}

/** A port, or a shorter-lived share of one. */
export interface Holder {
  readonly owned: { values(): Iterable<Owned> }
  /** Ends it at once if it is too late. */
  add(owned: Owned): void
  remove(owned: Owned): void
}

export interface PortTerms {
  /** Every payload is checked against its schema. */
  readonly checkPayloads?: boolean
  readonly relay?: Relay
  readonly tally?: { events: number }
}

type PortState =
  | { readonly is: 'staged'; readonly outbox: { readonly route: Route; readonly payload: unknown }[] }
  /** Withdrawn: it hears nothing more, but what its remaining work publishes is delivered. */
  | { readonly is: 'live' | 'withdrawn' | 'closed' }

/** One party's access to the aggregator, which owns all that the party registers there. */
export class EventPort implements Holder {
  readonly party: Party
  readonly aggregator: Aggregator
  readonly terms: PortTerms
  readonly owned: Chain<Owned> = new Chain()
  /** The definitions that the party has used or declared. */
  readonly definitions = new Map<string, EventDefinition>()
  readonly #routes = new Map<unknown, Route>()
  readonly #tally: { events: number }
  #state: PortState = { is: 'staged', outbox: [] }
  #direct = false

  constructor(aggregator: Aggregator, party: Party, terms: PortTerms) {
    this.aggregator = aggregator
    this.party = party
    this.terms = terms
    this.#tally = terms.tally ?? { events: 0 }
  }

  get state(): PortState['is'] {
    return this.#state.is
  }

  /** The types that the party has lately published. */
  get published(): string[] {
    return [...this.#routes.values()].flatMap(({ info, given }) => (given === undefined ? [] : info.type))
  }

  publish(event: unknown, payload: unknown): void {
    let route = this.#routes.get(typeof event === 'string' ? event : (event as EventDefinition | undefined)?.id)
    if (route === undefined || route.given !== event) route = this.routeToPublish(event)
    this.send(route, payload)
  }

  send(route: Route, payload: unknown): void {
    this.#tally.events++
    if (this.#direct || this.#admit(route, payload)) this.aggregator.publish(route, payload)
  }

  async publishAndWait(event: unknown, payload: unknown): Promise<HandlerFailure[]> {
    return this.sendAndWait(this.routeToPublish(event, 'events.publishAndWait'), payload)
  }

  async sendAndWait(route: Route, payload: unknown): Promise<HandlerFailure[]> {
    if (this.#state.is === 'staged') {
      const message = `${this.party.id} cannot wait for the handlers of ${route.info.type} before it has activated`
      throw new MortiseError('EVENT_TOO_EARLY', message, 'Use publish, which sends it when the plugin goes live.')
    }
    this.#tally.events++
    return this.#admit(route, payload) ? failuresOf(this.aggregator.dispatch(route, payload, true)) : []
  }

  isHeard(event: unknown): boolean {
    const definition = this.#definitionOf(event, 'events.hasListeners')
    return this.aggregator.isHeard(this.#routes.get(definition.id) ?? this.routeFor(definition))
  }

  declare(definition: EventDefinition): void {
    const { id } = definition
    const known = this.definitions.get(id)
    if (known === definition || (!known && this.definitions.size >= MOST_REMEMBERED)) return
    this.definitions.set(id, definition)
    if (known && haveSameTerms(known, definition)) return
    const route = this.#routes.get(id)
    if (route) route.given = null
    this.terms.relay?.learn?.(definition)
  }

  routeFor(definition: EventDefinition, origin?: Pick<EventInfo, 'source' | 'user'>): Route {
    const route = new Route(definition, this.party, origin)
    if (this.terms.relay?.carries(definition)) route.reaches = ({ grouped }) => !grouped
    return route
  }

  add(owned: Owned): void {
    const { is } = this.#state
    if (is === 'closed' || (is === 'withdrawn' && !owned.lingers)) owned.end(false)
    else {
      owned.portLink = this.owned.add(owned)
      if (is !== 'staged') owned.show()
    }
  }

  remove(owned: Owned): void {
    this.owned.remove(owned.portLink)
  }

  /** Shows what was registered. Returns what sends the events that were published while staged. */
  open(): () => void {
    const outbox = this.#state.is === 'staged' ? this.#state.outbox : []
    this.#state = { is: 'live' }
    this.#direct = !this.terms.checkPayloads
    for (const owned of this.owned.values()) owned.show()
    return () => {
      for (const { route, payload } of outbox.splice(0)) this.aggregator.publish(route, payload)
    }
  }

  end(how: 'withdrawn' | 'closed'): void {
    this.#state = { is: how }
    if (how === 'closed') this.#direct = false
    for (const owned of this.owned.values()) if (how === 'closed' || !owned.lingers) owned.end(how === 'withdrawn')
  }

  /** Whether the event is to be delivered now. */
  #admit(route: Route, payload: unknown): boolean {
    if (this.terms.checkPayloads) checkPayload(route.definition.schema, payload, route.info.type)
    if (this.#state.is !== 'staged') return this.#state.is !== 'closed'
    if (this.#state.outbox.length >= MOST_WAITING_EVENTS) {
      const message = `${this.party.id} published more than ${MOST_WAITING_EVENTS} events before it had activated`
      throw new MortiseError('EVENTS_OVERFLOW', message, 'Publish them after activate has returned.')
    }
    this.#state.outbox.push({ route, payload })
    return false
  }

  #definitionOf(event: unknown, call: string): EventDefinition {
    return (typeof event === 'string' && this.definitions.get(event)) || readDefinition(event, call)
  }

  routeToPublish(event: unknown, call = 'events.publish'): Route {
    const definition = this.#definitionOf(event, call)
    const { id } = definition
    if (id.startsWith(`${HOST_ID}.`) && this.party.id !== HOST_ID) {
      const message = `${this.party.id} cannot publish ${id}: only the host publishes under "host."`
      throw new MortiseError('EVENT_RESERVED', message, `Publish it under "${this.party.id}." instead.`)
    }
    if (typeof event !== 'string') this.declare(definition)
    let route = this.#routes.get(id)
    if (!route || !haveSameTerms(route.definition, definition)) {
      if (this.#routes.size >= MOST_REMEMBERED) this.#routes.clear()
      route = this.routeFor(definition)
      this.#routes.set(id, route)
    }
    route.given = event
    return route
  }
}

/** The part of a port that belongs to something shorter-lived than its party, such as an open view. */
export class Share implements Holder {
  readonly owned = new Set<Owned>()
  readonly #holder: Holder
  #ended = false

  constructor(holder: Holder) {
    this.#holder = holder
  }

  add(owned: Owned): void {
    this.owned.add(owned)
    if (this.#ended) owned.end(false)
    else this.#holder.add(owned)
  }

  remove(owned: Owned): void {
    this.owned.delete(owned)
    this.#holder.remove(owned)
  }

  end(): void {
    this.#ended = true
    for (const owned of this.owned) owned.end(false)
  }
}

/** Gives the holder something to show and to end. Returns the way to end it sooner. */
export function hold(holder: Holder, life: { lingers?: boolean; show?(): void; end(): void }): { dispose(): void } {
  let ended = false
  const owned: Owned = {
    lingers: life.lingers,
    show: () => life.show?.(),
    end() {
      if (ended) return
      ended = true
      holder.remove(owned)
      life.end()
    },
  }
  holder.add(owned)
  return { dispose: () => owned.end(false) }
}
