import type { Logger } from 'pino'
import type { BuildStore } from '../builds/build-store.ts'
import type { Problem } from '../problems/problem.ts'
import { ProblemLog } from '../problems/problem-log.ts'
import { problemFromThrown, stackOf } from '../problems/thrown.ts'
import type { Instance } from '../runtime/instance.ts'
import { culpritOf } from './uncaught.ts'

export interface HostProblemDependencies {
  readonly store: BuildStore
  readonly log: Logger
  instances(): readonly Instance[]
  mask(problem: Problem): Problem
  onFault(instance: Instance, thrown: unknown): void
  listChanged(): void
}

/** Takes uncaught errors. Each goes to the plugin in its stack, or else stays here as the host's own. */
export class HostProblems {
  readonly #use: HostProblemDependencies
  readonly #log = new ProblemLog()

  constructor(dependencies: HostProblemDependencies) {
    this.#use = dependencies
  }

  list(): readonly Problem[] {
    return this.#log.list()
  }

  /** Files an uncaught error under the plugin in its stack. Returns false if there is none. */
  trace(thrown: unknown): boolean {
    const { store, instances, onFault } = this.#use
    const [origin] = store.buildsIn(stackOf(thrown) ?? '')
    if (!origin) return false
    const instance = culpritOf(thrown, store, instances())
    if (instance) onFault(instance, thrown)
    else {
      const hint = `Have ${origin.id} close what it opens in onDispose, or pass it ctx.signal.`
      this.#report(problemFromThrown(thrown, 'UNCAUGHT_ERROR', `a stopped build of ${origin.id} raised an error`, hint))
    }
    return true
  }

  reportUntraced(thrown: unknown): void {
    const hint = 'Throw Error objects, and listen for "error" on every socket and stream, so that the source shows.'
    this.#report(
      problemFromThrown(thrown, 'UNTRACED_ERROR', 'an uncaught error that no plugin can be blamed for', hint),
    )
  }

  #report(problem: Problem): void {
    const { log, mask, listChanged } = this.#use
    const isNew = this.#log.add(mask(problem))
    log[isNew ? 'error' : 'debug']({ problems: [problem] }, 'the host has a problem')
    if (isNew) listChanged()
  }
}
