import type { EventHandler, EventInfo } from '../../plugin-sdk/index.ts'
import { error, type Problem } from '../problems/problem.ts'
import { problemFromThrown } from '../problems/thrown.ts'
import { isThenable } from '../runtime/within.ts'

export const DEEPEST_ECHO = 100

/** Whoever answers for a handler: a plugin, or the host. */
export interface Party {
  readonly id: string
  enter(): void
  leave(): void
  report(problem: Problem): void
}

export interface Subscriber {
  /** An event id, a family such as `customers.*`, or `*`. */
  readonly pattern: string
  readonly priority: number
  /** Cleared when the subscription ends, so that a route's stale list keeps nothing alive. */
  target: { readonly party: Party; readonly handler: EventHandler<unknown> } | undefined
  /** Its place among all subscribers, or 0 while it is not linked. */
  order: number
}

/** One publisher's way to one event type. It remembers the subscribers until any subscription changes. */
export interface Route {
  readonly info: EventInfo
  subscribers: readonly Subscriber[]
  revision: number
}

export function createRoute(type: string, source: string): Route {
  return { info: Object.freeze({ type, source }), subscribers: [], revision: -1 }
}

/** Every pattern that hears an event type. */
export function patternsFor(type: string): string[] {
  const patterns = [type, '*']
  for (let dot = type.indexOf('.'); dot >= 0; dot = type.indexOf('.', dot + 1)) patterns.push(`${type.slice(0, dot)}.*`)
  return patterns
}

/** Delivers events to subscribers, synchronously and in order, keeping each handler's failure to itself. */
export class Aggregator {
  readonly #byPattern = new Map<string, Set<Subscriber>>()
  /** The events being delivered right now, outermost first. Entries from `depth` on are stale. */
  readonly #trail: EventInfo[] = []
  #depth = 0
  /** The types in an echo that was cut. They stay cut until the outermost publish returns. */
  #echoing: Set<string> | undefined
  #revision = 0

  knows(pattern: string): boolean {
    return this.#byPattern.has(pattern)
  }

  link(subscriber: Subscriber): void {
    subscriber.order = ++this.#revision
    const subscribers = this.#byPattern.get(subscriber.pattern)
    if (subscribers) subscribers.add(subscriber)
    else this.#byPattern.set(subscriber.pattern, new Set([subscriber]))
  }

  unlink(subscriber: Subscriber): void {
    subscriber.order = 0
    subscriber.target = undefined
    const subscribers = this.#byPattern.get(subscriber.pattern)
    if (subscribers?.delete(subscriber) && subscribers.size === 0) this.#byPattern.delete(subscriber.pattern)
    this.#revision++
  }

  subscribersOf(type: string): Subscriber[] {
    return patternsFor(type)
      .flatMap((pattern) => [...(this.#byPattern.get(pattern) ?? [])])
      .sort((a, b) => b.priority - a.priority || a.order - b.order)
  }

  publish(route: Route, payload: unknown, publisher: Party): void {
    if (route.revision !== this.#revision) {
      route.subscribers = this.subscribersOf(route.info.type)
      route.revision = this.#revision
    }
    this.deliver(route.subscribers, payload, route.info, publisher)
  }

  deliver(subscribers: readonly Subscriber[], payload: unknown, info: EventInfo, publisher: Party): void {
    const depth = this.#depth
    if ((depth >= DEEPEST_ECHO || this.#echoing) && this.#cuts(info, publisher)) return
    this.#trail[depth] = info
    this.#depth = depth + 1
    for (let index = 0; index < subscribers.length; index++) {
      const target = subscribers[index]?.target
      if (target === undefined) continue
      const { handler, party } = target
      try {
        const result = handler(payload, info)
        if (result !== undefined && isThenable(result)) follow(result, party, info)
      } catch (thrown) {
        reportFailure(thrown, party, info)
      }
    }
    this.#depth = depth
    if (depth === 0) this.#echoing = undefined
  }

  /** Cutting only the deepest event would leave a handler that publishes twice with 2^100 calls to make. */
  #cuts(info: EventInfo, publisher: Party): boolean {
    if (this.#echoing?.has(info.type)) return true
    if (this.#depth < DEEPEST_ECHO) return false
    const trail = this.#trail.slice(0, this.#depth)
    const start = trail.findLastIndex(({ type }) => type === info.type)
    const loop = [...trail.slice(start < 0 ? -5 : start), info]
    const again = this.#echoing !== undefined
    this.#echoing = new Set([...(this.#echoing ?? []), ...(start < 0 ? trail : loop).map(({ type }) => type)])
    const path = loop.map(({ type, source }) => `${type} (${source})`).join(' -> ')
    const hint = 'A handler publishes the event that leads back to it. Publish only when something has changed.'
    if (!again)
      publisher.report(error('EVENT_LOOP', `events were cut off at a depth of ${DEEPEST_ECHO}: ${path}`, hint))
    return true
  }
}

/** The plugin is not disposed while a handler of its is still running. */
function follow(result: PromiseLike<unknown>, party: Party, info: EventInfo): void {
  party.enter()
  Promise.resolve(result).then(
    () => party.leave(),
    (thrown) => {
      reportFailure(thrown, party, info)
      party.leave()
    },
  )
}

function reportFailure(thrown: unknown, party: Party, { type }: EventInfo): void {
  const doing = `its handler for ${type} failed`
  const problem = problemFromThrown(
    thrown,
    'HANDLER_FAILED',
    doing,
    'Fix the handler. The other handlers ran as usual.',
  )
  party.report(problem.code === 'HANDLER_FAILED' ? problem : { ...problem, message: `${doing}: ${problem.message}` })
}
