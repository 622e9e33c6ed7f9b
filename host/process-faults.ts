import type { Supervisor } from './operations/supervisor.ts'

/** Catches what would end the process, and files it under the plugin it came from. Returns the way to undo that. */
export function catchProcessFaults(
  supervisor: Supervisor,
  onUntraced: ((thrown: unknown) => void) | undefined,
): () => void {
  const handle = (thrown: unknown) => {
    if (supervisor.hostProblems.trace(thrown)) return
    supervisor.hostProblems.reportUntraced(thrown)
    onUntraced?.(thrown)
  }
  process.on('uncaughtException', handle).on('unhandledRejection', handle)
  return () => void process.off('uncaughtException', handle).off('unhandledRejection', handle)
}
