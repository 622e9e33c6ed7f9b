import type { EventInfo } from '../../../plugin-sdk/index.ts'
import { error } from '../../problems/problem.ts'
import type { Party } from './subscribers.ts'

const DEEPEST_ECHO = 100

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
