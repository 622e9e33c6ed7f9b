import { codeOf } from '../problems/thrown.ts'
import { WATCHDOG_TIMEOUT, type Watchdog } from './watchdog.ts'
import { isThenable, within } from './within.ts'

export interface BudgetTerms {
  readonly limitMs: number
  readonly cut: AbortSignal
  readonly watchdog: Watchdog
  /** Whether synchronous steps run under the watchdog. */
  readonly guarded: boolean
  overdue(limitMs: number): Error
}

/** One time limit over several steps. The time between them, spent waiting for others, is not counted. */
export class TimeBudget {
  readonly #terms: BudgetTerms
  #leftMs: number

  constructor(terms: BudgetTerms) {
    this.#terms = terms
    this.#leftMs = terms.limitMs
  }

  /** Gives the step's result, as a promise only if the step does. */
  spend(step: () => unknown): unknown {
    const { watchdog, guarded, overdue, limitMs } = this.#terms
    const started = performance.now()
    let result: unknown
    try {
      result = guarded ? watchdog.run(step, Math.max(1, this.#leftMs)) : step()
    } catch (thrown) {
      throw codeOf(thrown) === WATCHDOG_TIMEOUT ? overdue(limitMs) : thrown
    }
    this.#leftMs -= performance.now() - started
    return isThenable(result) ? this.#await(Promise.resolve(result)) : result
  }

  async #await(result: Promise<unknown>): Promise<unknown> {
    const { watchdog, cut, overdue, limitMs } = this.#terms
    do {
      const [started, blocked] = [performance.now(), watchdog.blockedMs]
      const settled = await within(result, Math.max(1, this.#leftMs), cut)
      this.#leftMs -= performance.now() - started - (watchdog.blockedMs - blocked)
      if (settled) return result
    } while (this.#leftMs > 1 && !cut.aborted)
    throw overdue(limitMs)
  }
}
