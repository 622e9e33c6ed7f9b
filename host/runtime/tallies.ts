export interface Tally {
  requests: number
  /** Requests answered with a status of 500 or more. */
  failedRequests: number
  /** Events published. */
  events: number
  /** Failed handlers, uncaught errors and other problems, each time that one happens. */
  failures: number
}

/** Counts by plugin id, which go on across upgrades. */
export class Tallies {
  readonly #byId = new Map<string, Tally>()

  of(id: string): Tally {
    const tally = this.#byId.get(id) ?? { requests: 0, failedRequests: 0, events: 0, failures: 0 }
    this.#byId.set(id, tally)
    return tally
  }

  peek(id: string): Tally | undefined {
    return this.#byId.get(id)
  }

  attach(): { api: object } {
    return { api: {} }
  }

  /** It stands among the capabilities only to hear this. */
  vacate(id: string): void {
    this.#byId.delete(id)
  }
}
