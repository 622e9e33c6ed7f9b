import type { Supervisor } from '../operations/supervisor.ts'
import { error } from '../problems/problem.ts'
import type { Instance } from '../runtime/instance.ts'
import { formatDuration } from '../runtime/timing.ts'

const CRASHES_TO_FAIL = 5
/** In first pauses, so a minute by default. */
const FORGIVEN_AFTER = 60

/**
 * What follows the end of a plugin's process. The dead instance keeps its place during the pause, so that its
 * dependents run on and get errors from it; then a fresh one replaces it in an ordinary transaction.
 */
export class CrashPolicy {
  readonly #supervisor: Supervisor
  readonly #backoffMs: number
  readonly #counts = new Map<string, { readonly hash: string; readonly crashes: number }>()

  constructor(supervisor: Supervisor, backoffMs: number) {
    this.#supervisor = supervisor
    this.#backoffMs = backoffMs
  }

  crashed(instance: Instance, why: string, ranMs: number, stack: string | undefined): void {
    const { id, build } = instance
    const { failures, journal } = this.#supervisor
    instance.down = true
    const before = this.#counts.get(id)
    const crashes = before?.hash === build.hash && ranMs < this.#backoffMs * FORGIVEN_AFTER ? before.crashes + 1 : 1
    const hint = `Fix the cause and copy the build in again, or run "mortise reload ${id}".`
    if (crashes >= CRASHES_TO_FAIL) {
      const problem = error(
        'TOO_MANY_CRASHES',
        `its process ended ${crashes} times in a row; the last time, ${why}`,
        hint,
      )
      this.#counts.delete(id)
      failures.blame(instance, problem)
      journal.failed(build, undefined, problem)
      this.#replace(instance)
      return
    }
    const pauseMs = this.#backoffMs * 2 ** (crashes - 1)
    const problem = error(
      'PROCESS_ENDED',
      `its process ended: ${why}`,
      `It restarts after ${formatDuration(pauseMs)}. ${hint}`,
    )
    this.#counts.set(id, { hash: build.hash, crashes })
    instance.report({ ...problem, stack })
    journal.failed(build, undefined, problem)
    const timer = setTimeout(() => this.#replace(instance), pauseMs)
    instance.cleanup.addStep(async () => clearTimeout(timer))
  }

  forget(id: string): void {
    this.#counts.delete(id)
  }

  #replace(instance: Instance): void {
    instance.lost = true
    this.#supervisor.replan()
  }
}
