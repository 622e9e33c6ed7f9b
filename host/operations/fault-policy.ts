import { error, type Problem } from '../problems/problem.ts'
import { formatDuration } from '../runtime/timing.ts'
import type { Catalog } from './catalog.ts'

const FAULTS_TO_STOP = 5
const WINDOW_MS = 60_000
const LONGEST_BACKOFF_FACTOR = 64
const FORGIVEN_AFTER_MS = 10 * 60_000

interface Record {
  times: number[]
  stops: number
  lastStop: number
  pause?: { readonly problem: Problem; readonly situation: string; readonly timer: NodeJS.Timeout }
}

/** Stops a plugin that keeps raising uncaught errors, for a pause that doubles each time. */
export class FaultPolicy {
  readonly #records = new Map<string, Record>()
  readonly #catalog: Catalog
  readonly #backoffMs: number
  readonly #onChange: () => void

  constructor(catalog: Catalog, backoffMs: number, onChange: () => void) {
    this.#catalog = catalog
    this.#backoffMs = backoffMs
    this.#onChange = onChange
  }

  get anyPaused(): boolean {
    return [...this.#records.keys()].some((id) => this.pauseOf(id))
  }

  /** Why the plugin is stopped for now. A new build in its folder ends the pause. */
  pauseOf(id: string): Problem | undefined {
    const pause = this.#records.get(id)?.pause
    return pause && pause.situation === this.#catalog.situationOf(id) ? pause.problem : undefined
  }

  /** Returns the reason for stopping the plugin, if this fault was one too many. */
  count(id: string, fault: Problem): Problem | undefined {
    if (this.pauseOf(id)) return undefined
    const now = performance.now()
    const record = this.#records.get(id) ?? { times: [], stops: 0, lastStop: now }
    this.#records.set(id, record)
    record.times = [...record.times.filter((time) => now - time < WINDOW_MS), now]
    if (record.times.length < FAULTS_TO_STOP) return undefined

    if (now - record.lastStop > FORGIVEN_AFTER_MS) record.stops = 0
    const pauseMs = this.#backoffMs * Math.min(2 ** record.stops, LONGEST_BACKOFF_FACTOR)
    const problem = error(
      'TOO_MANY_FAULTS',
      `it was stopped after ${FAULTS_TO_STOP} faults within a minute, and restarts in ${formatDuration(pauseMs)}; the last was ${fault.message}`,
      `Fix the error and copy the build in again, or run "mortise disable ${id}".`,
    )
    clearTimeout(record.pause?.timer)
    const timer = setTimeout(() => {
      record.pause = undefined
      this.#onChange()
    }, pauseMs)
    Object.assign(record, { times: [], stops: record.stops + 1, lastStop: now })
    record.pause = { problem, timer, situation: this.#catalog.situationOf(id) }
    this.#onChange()
    return problem
  }

  forgive(id: string): void {
    clearTimeout(this.#records.get(id)?.pause?.timer)
    this.#records.delete(id)
  }

  close(): void {
    for (const id of this.#records.keys()) this.forgive(id)
  }
}
