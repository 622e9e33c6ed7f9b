import { AsyncLocalStorage } from 'node:async_hooks'
import { inspect } from 'node:util'
import { describeThrown } from '../problems/thrown.ts'
import { compareText } from '../resolver/candidate.ts'
import { within } from '../runtime/within.ts'
import type { Observer } from './core/aggregator.ts'
import { NOT_DISPATCHED } from './core/dispatch.ts'
import type { EventsCapability } from './events.ts'
import type { EventMap, TracedEvent } from './trace-records.ts'

/** An event is told of after this long even if a handler is still running. */
const PATIENCE_MS = 2000
const LONGEST_PAYLOAD = 10_000

export interface Watcher {
  readonly patterns: readonly string[]
  readonly payloads: boolean
  tell(event: TracedEvent): void
}

/** Follows what the aggregator does. With no watcher it is not in the aggregator at all. */
export class Trace {
  readonly #events: EventsCapability
  readonly #watchers = new Set<Watcher>()
  /** The event whose handler is running, also after an await. */
  readonly #cause = new AsyncLocalStorage<TracedEvent['cause']>()
  #count = 0

  constructor(events: EventsCapability) {
    this.#events = events
  }

  watch(watcher: Watcher): () => void {
    this.#watchers.add(watcher)
    this.#events.aggregator.observe(this.#observe)
    return () => {
      if (!this.#watchers.delete(watcher) || this.#watchers.size > 0) return
      this.#events.aggregator.observe(undefined)
      this.#cause.disable()
    }
  }

  /** Who publishes, hears and answers what. A publisher is known once it has published. */
  map(): EventMap {
    const { ports, aggregator, requests } = this.#events
    const byType = new Map<string, Record<'publishers' | 'listeners' | 'responders', Set<string>>>()
    const of = (type: string) => {
      const entry = byType.get(type) ?? { publishers: new Set(), listeners: new Set(), responders: new Set() }
      byType.set(type, entry)
      return entry
    }
    for (const port of ports) {
      for (const type of port.definitions.keys()) of(type)
      for (const type of port.published) of(type).publishers.add(port.party.id)
    }
    const families = []
    for (const { pattern, party } of aggregator.subscribers.all()) {
      if (pattern.endsWith('*')) families.push({ prefix: pattern.slice(0, -1), pattern, party })
      else of(pattern).listeners.add(party.id)
    }
    const types = [...byType.keys()]
    for (const { prefix, pattern, party } of families) {
      const members = types.filter((type) => type.startsWith(prefix))
      for (const type of members.length > 0 ? members : [pattern]) of(type).listeners.add(party.id)
    }
    for (const { type, party } of requests.list()) of(type).responders.add(party.id)
    const sorted = (ids: Set<string>) => [...ids].sort(compareText)
    return [...byType]
      .sort(([a], [b]) => compareText(a, b))
      .map(([type, { publishers, listeners, responders }]) => ({
        type,
        publishers: sorted(publishers),
        listeners: sorted(listeners),
        responders: sorted(responders),
      }))
  }

  readonly #observe: Observer = ({ info: { type, source }, patterns }, payload, dispatch) => {
    const watchers = [...this.#watchers].filter((each) => each.patterns.some((pattern) => patterns.includes(pattern)))
    const head = { id: ++this.#count, at: new Date().toISOString(), type, source, cause: this.#cause.getStore() }
    // Read now, since a handler may change it.
    const shown = watchers.some(({ payloads }) => payloads) ? readable(payload) : undefined
    // Queued before the dispatch, so that an event is told of before those that it causes.
    queueMicrotask(async () => {
      if (watchers.length === 0) return
      if (outcome.pending.length > 0) await within(Promise.allSettled(outcome.pending), PATIENCE_MS)
      const handlers = outcome.runs.map(({ plugin, ms, failure }) => ({
        plugin,
        ms: ms === undefined ? null : Math.round(ms * 1000) / 1000,
        ...(failure && { error: describeThrown(failure.error) }),
      }))
      const traced = { ...head, suppressedBy: outcome.suppressedBy, handlers }
      for (const watcher of watchers)
        if (this.#watchers.has(watcher)) watcher.tell(watcher.payloads ? { ...traced, payload: shown } : traced)
    })
    let outcome = NOT_DISPATCHED
    outcome = this.#cause.run({ id: head.id, type }, dispatch)
    return outcome
  }
}

/** Any payload as a short piece of JSON, or else as text. */
function readable(payload: unknown): unknown {
  try {
    const json = JSON.stringify(payload) ?? 'null'
    return json.length > LONGEST_PAYLOAD ? `${json.slice(0, LONGEST_PAYLOAD)}…` : JSON.parse(json)
  } catch {
    return inspect(payload, { depth: 3, breakLength: Infinity, customInspect: false }).slice(0, LONGEST_PAYLOAD)
  }
}
