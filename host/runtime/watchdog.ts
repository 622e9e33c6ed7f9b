import vm from 'node:vm'

/** Runs synchronous code with a time limit, so that an endless loop in a new build cannot freeze the host. */
export type Watchdog = <T>(run: () => T, ms: number) => T

export const WATCHDOG_TIMEOUT = 'ERR_SCRIPT_EXECUTION_TIMEOUT'

export function createWatchdog(): Watchdog {
  const script = new vm.Script('run()')
  let context: vm.Context | undefined
  return (run, ms) => {
    context ??= vm.createContext({})
    context.run = run
    try {
      return script.runInContext(context, { timeout: Math.ceil(ms), displayErrors: false })
    } finally {
      context.run = undefined
    }
  }
}
