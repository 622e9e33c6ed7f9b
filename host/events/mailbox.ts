import type { EventInfo } from '../../plugin-sdk/index.ts'
import { type Aggregator, type Party, patternsFor, type Subscriber } from './aggregator.ts'

export const MOST_WAITING_EVENTS = 10_000

export interface Letter {
  readonly payload: unknown
  readonly info: EventInfo
}

/** Keeps the events that a plugin would have heard while it has no instance to hear them. */
export class Mailbox {
  readonly letters: Letter[] = []
  dropped = 0
  readonly #aggregator: Aggregator
  #subscribers: Subscriber[] = []

  constructor(aggregator: Aggregator) {
    this.#aggregator = aggregator
  }

  /** Listens for these patterns from now on, instead of any before. */
  listen(party: Party, patterns: ReadonlySet<string>, onLetter: () => void): void {
    this.close()
    // A pattern that a wider one covers is left out, or an event would be kept twice.
    const widest = [...patterns].filter(
      (pattern) => !patternsFor(pattern).some((other) => other !== pattern && patterns.has(other)),
    )
    const handler = (payload: unknown, info: EventInfo) => {
      if (this.letters.length < MOST_WAITING_EVENTS) this.letters.push({ payload, info })
      else this.dropped++
      if (this.letters.length === 1) onLetter()
    }
    this.#subscribers = widest.map((pattern) => ({ pattern, priority: 0, order: 0, target: { party, handler } }))
    for (const subscriber of this.#subscribers) this.#aggregator.link(subscriber)
    if (this.letters.length > 0) onLetter()
  }

  close(): void {
    for (const subscriber of this.#subscribers) this.#aggregator.unlink(subscriber)
  }
}
