import type { EventInfo } from '../../plugin-sdk/index.ts'
import { patternsFor, type Subscriber, type SubscriberTable, standIn } from './core/subscribers.ts'

export const MOST_WAITING_EVENTS = 10_000

export interface Letter {
  readonly payload: unknown
  readonly info: EventInfo
}

type Listener = { -readonly [Key in keyof Subscriber]: Subscriber[Key] }

/** Keeps the events that a plugin would have heard while it has no instance to hear them. */
export class Mailbox {
  readonly letters: Letter[] = []
  dropped = 0
  readonly #table: SubscriberTable
  #listeners: Listener[] = []

  constructor(table: SubscriberTable) {
    this.#table = table
  }

  /** Listens for these patterns from now on, instead of any before. */
  listen(plugin: string, patterns: ReadonlySet<string>, onLetter: () => void): void {
    this.close()
    // A pattern that a wider one covers is left out, or an event would be kept twice.
    const widest = [...patterns].filter(
      (pattern) => !patternsFor(pattern).some((other) => other !== pattern && patterns.has(other)),
    )
    const party = standIn(plugin)
    const call = (payload: unknown, info: EventInfo) => {
      if (this.letters.length < MOST_WAITING_EVENTS) this.letters.push({ payload, info })
      else this.dropped++
      if (this.letters.length === 1) onLetter()
    }
    this.#listeners = widest.map((pattern) => ({ pattern, priority: 0, order: 0, party, call }))
    for (const listener of this.#listeners) this.#table.link(listener)
    if (this.letters.length > 0) onLetter()
  }

  close(): void {
    for (const listener of this.#listeners.splice(0)) {
      listener.call = undefined
      this.#table.unlink(listener)
    }
  }
}
