import type { EventInfo } from '../../plugin-sdk/index.ts'
import { patternsFor, type Subscriber, type SubscriberTable, standIn } from './core/subscribers.ts'

export const MOST_WAITING_EVENTS = 10_000

export interface Letter {
  readonly payload: unknown
  readonly info: EventInfo
  /** No relay is keeping it for the plugin's groups. */
  forGroups: boolean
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

  /** Listens for these patterns from now on, instead of any before. `grouped` are heard as a group hears them. */
  listen(plugin: string, patterns: readonly string[], grouped: readonly string[], onLetter: () => void): void {
    this.close()
    const party = standIn(plugin)
    const listeners = (list: readonly string[], forGroups: boolean): Listener[] => {
      const call = (payload: unknown, info: EventInfo) => {
        const last = this.letters.at(-1)
        // The two kinds of listener are next to each other, so this is the letter that the first has just kept.
        if (forGroups && last?.info === info && !last.forGroups) last.forGroups = true
        else if (this.letters.length >= MOST_WAITING_EVENTS)
          this.dropped += Number(!forGroups || !hears(patterns, info))
        else if (this.letters.push({ payload, info, forGroups }) === 1) onLetter()
      }
      return widest(list).map((pattern) => ({ pattern, priority: 0, order: 0, party, call, grouped: forGroups }))
    }
    this.#listeners = [...listeners(patterns, false), ...listeners(grouped, true)]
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

/** A pattern that a wider one covers is left out, or an event would be kept twice. */
function widest(list: readonly string[]): string[] {
  const patterns = new Set(list)
  return [...patterns].filter(
    (pattern) => !patternsFor(pattern).some((other) => other !== pattern && patterns.has(other)),
  )
}

function hears(patterns: readonly string[], { type }: EventInfo): boolean {
  return patternsFor(type).some((pattern) => patterns.includes(pattern))
}
