import type { EventDefinition, EventHandler } from '../../../plugin-sdk/index.ts'
import type { Problem } from '../../problems/problem.ts'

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
  readonly party: Party
  /** Unset while it is paused, and once it has ended. */
  readonly call: EventHandler<unknown> | undefined
  /** A relay brings it the events that the relay carries, so it does not hear those here. */
  readonly grouped?: boolean
  /** Its place among all subscribers. The table sets it. */
  order: number
  /** What it expects of an event's payload. */
  definitionOf?(type: string): EventDefinition | undefined
}

/** Every pattern that hears an event type. */
export function patternsFor(type: string): string[] {
  const patterns = [type, '*']
  for (let dot = type.indexOf('.'); dot >= 0; dot = type.indexOf('.', dot + 1)) patterns.push(`${type.slice(0, dot)}.*`)
  return patterns
}

/** Subscribers by pattern. */
export class SubscriberTable {
  readonly #byPattern = new Map<string, Set<Subscriber>>()
  readonly #clock: { revision: number }

  /** Every change moves the clock on. */
  constructor(clock: { revision: number }) {
    this.#clock = clock
  }

  knows(pattern: unknown): pattern is string {
    return this.#byPattern.has(pattern as string)
  }

  link(subscriber: Subscriber): void {
    subscriber.order = ++this.#clock.revision
    const subscribers = this.#byPattern.get(subscriber.pattern)
    if (subscribers) subscribers.add(subscriber)
    else this.#byPattern.set(subscriber.pattern, new Set([subscriber]))
  }

  unlink(subscriber: Subscriber): void {
    const subscribers = this.#byPattern.get(subscriber.pattern)
    if (!subscribers?.delete(subscriber)) return
    if (subscribers.size === 0) this.#byPattern.delete(subscriber.pattern)
    this.#clock.revision++
  }

  /** Those with any of these patterns, in the order of delivery. */
  matching(patterns: readonly string[]): Subscriber[] {
    const found: Subscriber[] = []
    for (const pattern of patterns) for (const subscriber of this.#byPattern.get(pattern) ?? []) found.push(subscriber)
    return found.sort((a, b) => b.priority - a.priority || a.order - b.order)
  }

  all(): Subscriber[] {
    return [...this.#byPattern.values()].flatMap((subscribers) => [...subscribers])
  }
}

/** A party with no code of its own to wait for or to blame. */
export function standIn(id: string): Party {
  return { id, enter() {}, leave() {}, report() {} }
}
