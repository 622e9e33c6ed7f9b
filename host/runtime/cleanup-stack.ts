import type { Registration } from '../../plugin-sdk/index.ts'
import { type Problem, warning } from '../problems/problem.ts'
import { problemFromThrown } from '../problems/thrown.ts'
import { formatDuration } from './timing.ts'
import { isThenable, within } from './within.ts'

export interface CleanupPolicy {
  readonly limitMs: number
  /** Once this aborts, disposers are still called, but not waited for. */
  readonly cut: AbortSignal
  report(problem: Problem): void
}

export interface Cleanup {
  /** Names the work in a problem, as in `an onDispose callback`. */
  readonly what: string
  dispose(): unknown
}

/** Runs one disposer to its end or its time limit, and reports instead of throwing. */
export async function runCleanup({ what, dispose }: Cleanup, policy: CleanupPolicy): Promise<void> {
  try {
    const result = dispose()
    if (!isThenable(result) || (await within(result, policy.limitMs, policy.cut))) return
    const limit = policy.cut.aborted ? 'before the shutdown ended' : `within ${formatDuration(policy.limitMs)}`
    const hint = 'The rest of the cleanup went on. Look for a promise there that never settles.'
    policy.report(warning('DISPOSE_TIMEOUT', `${what} did not finish ${limit}`, hint))
  } catch (thrown) {
    const hint = 'The rest of the cleanup went on. Fix the disposer, or it may leave something open.'
    policy.report({ ...problemFromThrown(thrown, 'DISPOSE_FAILED', `${what} failed`, hint), severity: 'warning' })
  }
}

/** Cleanup that runs newest first, is awaited, can be asked for twice, and carries on past a failure. */
export class CleanupStack {
  readonly policy: CleanupPolicy
  readonly #entries = new Set<() => Promise<void>>()
  readonly #early = new Set<Promise<void>>()
  #disposal: Promise<void> | undefined
  #over = false

  constructor(policy: CleanupPolicy) {
    this.policy = policy
  }

  add(cleanup: Cleanup): Registration {
    return this.addStep(() => runCleanup(cleanup, this.policy))
  }

  /** Adds a step that keeps its own time limits and never rejects. Added too late, it runs at once. */
  addStep(step: () => Promise<void>): Registration {
    const entry = () => step()
    const dispose = () => {
      if (!this.#entries.delete(entry)) return
      const run = entry().finally(() => this.#early.delete(run))
      this.#early.add(run)
    }
    this.#entries.add(entry)
    if (this.#over) dispose()
    return { dispose }
  }

  dispose(): Promise<void> {
    this.#disposal ??= this.#unwind()
    return this.#disposal
  }

  async #unwind(): Promise<void> {
    // A disposer may add more, which the next round takes.
    while (this.#entries.size > 0 || this.#early.size > 0) {
      if (this.#early.size > 0) await Promise.all(this.#early)
      for (const entry of [...this.#entries].reverse()) if (this.#entries.delete(entry)) await entry()
    }
    this.#over = true
  }
}
