import type { EventInfo } from '../../../plugin-sdk/index.ts'
import { error } from '../../problems/problem.ts'
import type { Party } from './subscribers.ts'

export const DEEPEST_ECHO = 100

/** Cuts off events that publish each other without end. */
export class EchoGuard {
  /** The events being delivered right now, outermost first. Entries from `depth` on are stale. */
  readonly #trail: EventInfo[] = []
  #depth = 0
  /** The types in an echo that was cut. They stay cut until the outermost publish returns. */
  #echoing: Set<string> | undefined

  /** Whether the event may be delivered. If so, `leave` must follow. */
  enter(info: EventInfo, publisher: Party): boolean {
    const depth = this.#depth
    if ((depth >= DEEPEST_ECHO || this.#echoing !== undefined) && this.#cuts(info, publisher)) return false
    this.#trail[depth] = info
    this.#depth = depth + 1
    return true
  }

  leave(): void {
    if (--this.#depth === 0) this.#echoing = undefined
  }

  get trail(): EventInfo[] {
    return this.#trail.slice(0, this.#depth)
  }

  /** Runs work as if these events were being delivered. */
  within<T>(trail: readonly EventInfo[], work: () => T): T {
    for (const info of trail) this.#trail[this.#depth++] = info
    try {
      return work()
    } finally {
      for (const _ of trail) this.leave()
    }
  }

  /** Cutting only the deepest event would leave a handler that publishes twice with 2^100 calls to make. */
  #cuts(info: EventInfo, publisher: Party): boolean {
    if (this.#echoing?.has(info.type)) return true
    if (this.#depth < DEEPEST_ECHO) return false
    const { trail } = this
    const loop = loopIn(trail, info)
    if (!this.#echoing) reportLoop(publisher, loop, `at a depth of ${DEEPEST_ECHO}`)
    const closed = trail.some(({ type }) => type === info.type)
    this.#echoing = new Set([...(this.#echoing ?? []), ...(closed ? loop : trail).map(({ type }) => type)])
    return true
  }
}

/** The last lap that leads to `info`, or the last few events where no type has come round again. */
export function loopIn(trail: readonly EventInfo[], info: EventInfo): EventInfo[] {
  const start = trail.findLastIndex(({ type }) => type === info.type)
  return [...trail.slice(start < 0 ? -5 : start), info]
}

export function reportLoop(publisher: Party, loop: readonly EventInfo[], why: string): void {
  const path = loop.map(({ type, source }) => `${type} (${source})`).join(' -> ')
  const hint = 'A handler publishes the event that leads back to it. Publish only when something has changed.'
  publisher.report(error('EVENT_LOOP', `events were cut off ${why}: ${path}`, hint))
}
