import type { EventDefinition, EventHandler } from '../../../plugin-sdk/index.ts'
import type { Problem } from '../../problems/problem.ts'
import { Chain, type Link } from '../../runtime/chain.ts'

/** Whoever answers for a handler: a plugin, or the host. */
export interface Party {
  readonly id: string
  /** While it drains: those that were withdrawn with it, none of which is disposed until all have drained. */
  readonly leavesWith?: ReadonlySet<Party>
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
  /** Its place among all subscribers. The table sets it, and the link. */
  order: number
  tableLink?: Link<Subscriber>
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
  readonly #byPattern = new Map<string, Chain<Subscriber>>()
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
    let chain = this.#byPattern.get(subscriber.pattern)
    if (!chain) {
      chain = new Chain()
      this.#byPattern.set(subscriber.pattern, chain)
    }
    subscriber.tableLink = chain.add(subscriber)
  }

  unlink({ tableLink, pattern }: Subscriber): void {
    const chain = tableLink?.chain
    if (!chain?.remove(tableLink)) return
    if (chain.empty) this.#byPattern.delete(pattern)
    this.#clock.revision++
  }

  /** Those with any of these patterns, in the order of delivery. */
  matching(patterns: readonly string[]): Subscriber[] {
    const found = patterns.flatMap((pattern) => this.#byPattern.get(pattern)?.values() ?? [])
    return found.sort((a, b) => b.priority - a.priority || a.order - b.order)
  }

  all(): Subscriber[] {
    return [...this.#byPattern.values()].flatMap((chain) => chain.values())
  }
}

/** A party with no code of its own to wait for or to blame. */
export function standIn(id: string): Party {
  return { id, enter() {}, leave() {}, report() {} }
}
