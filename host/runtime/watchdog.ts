import vm from 'node:vm'

export const WATCHDOG_TIMEOUT = 'ERR_SCRIPT_EXECUTION_TIMEOUT'

/** Runs synchronous code with a time limit, so that an endless loop in a new build cannot freeze the host for good. */
export class Watchdog {
  /** How long such code has kept everything else waiting, which must not count against anyone else's limit. */
  blockedMs = 0
  readonly #script = new vm.Script('run()')
  #context: vm.Context | undefined

  run<T>(run: () => T, ms: number): T {
    this.#context ??= vm.createContext({})
    this.#context.run = run
    const started = performance.now()
    try {
      return this.#script.runInContext(this.#context, { timeout: Math.ceil(ms), displayErrors: false })
    } finally {
      this.#context.run = undefined
      this.blockedMs += performance.now() - started
    }
  }
}
