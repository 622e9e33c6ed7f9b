import type { EventDefinition, EventInfo, HandlerFailure } from '../../../plugin-sdk/index.ts'
import { type Party, patternsFor, type Subscriber } from './subscribers.ts'

/** Takes an event out of the aggregator. What it returns is waited for only if the publisher is waiting. */
export type Exit = (payload: unknown, awaited: boolean) => Promise<readonly HandlerFailure[]> | undefined

/** Somewhere that events can go besides handlers: a parent aggregator, a relay, remote clients. */
export interface Outlet {
  exitFor(route: Route): Exit | undefined
  /** Whether anyone may be listening beyond that exit. */
  isHeard(route: Route): boolean
}

/** One publisher's way to one event type. It remembers who is on the way until the aggregator changes. */
export class Route {
  readonly info: EventInfo
  readonly definition: EventDefinition
  readonly publisher: Party
  readonly patterns: readonly string[]
  /** Its events come from another process, so each subscriber's schema is checked. */
  foreign = false
  /** Narrows the subscribers. */
  reaches: ((subscriber: Subscriber) => boolean) | undefined
  /** What was last passed to `publish` to get here. */
  given: unknown

  revision = -1
  /** Nothing but subscribers is on the way. */
  plain = true
  subscribers: readonly Subscriber[] = []
  interceptors: readonly Subscriber[] = []
  exits: readonly Exit[] = []

  constructor(definition: EventDefinition, publisher: Party, origin?: Pick<EventInfo, 'source' | 'user'>) {
    const { id: type, version } = definition
    const { source = publisher.id, user } = origin ?? {}
    this.info = Object.freeze({ type, source, ...(version !== undefined && { version }), ...(user && { user }) })
    this.definition = definition
    this.publisher = publisher
    this.patterns = patternsFor(type)
  }
}
