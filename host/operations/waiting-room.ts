import { MortiseError } from '../problems/mortise-error.ts'
import { formatDuration } from '../runtime/timing.ts'
import { within } from '../runtime/within.ts'
import type { Supervisor } from './supervisor.ts'

export const MOST_WAITING = 10_000

/** Resolves when a plugin can take work, starting it if it is idle. Rejects with the reason if it will not. */
export type WhenActive = (id: string) => Promise<void>

/** Where requests wait for a plugin that is idle, stopped for an upgrade, or coming back after a restart. */
export function createWaitingRoom(supervisor: Supervisor, waitMs: number): WhenActive {
  const waiting = new Map<string, number>()
  const busy = (id: string, why: string) =>
    new MortiseError('PLUGIN_BUSY', `${id} is starting, and ${why}`, 'Try again shortly.', { statusCode: 503 })

  return async (id) => {
    const ahead = waiting.get(id) ?? 0
    if (ahead >= MOST_WAITING) throw busy(id, `${MOST_WAITING} requests are already waiting for it`)
    waiting.set(id, ahead + 1)
    const deadline = performance.now() + waitMs
    try {
      for (;;) {
        const instance = supervisor.runtime.current.get(id)
        if (instance?.visible) return
        if (supervisor.stopped) throw hostStopping()
        if (!instance && !supervisor.isReturning(id)) throw notRunning(id, supervisor.faults.pauseOf(id) !== undefined)
        const change = Promise.race([supervisor.nextPlan(), supervisor.runtime.hurry(id) ?? []].flat())
        if (instance?.place === 'live') void instance.start()
        if (!(await within(change, deadline - performance.now()))) {
          throw busy(id, `was not ready within ${formatDuration(waitMs)}`)
        }
      }
    } finally {
      const left = (waiting.get(id) ?? 1) - 1
      if (left > 0) waiting.set(id, left)
      else waiting.delete(id)
    }
  }
}

export function hostStopping(): MortiseError {
  return new MortiseError('HOST_STOPPING', 'the host is stopping', 'Try again shortly.', { statusCode: 503 })
}

/** Anyone may ask, so the answer does not say what is wrong with the plugin. */
function notRunning(id: string, restarting: boolean): MortiseError {
  return new MortiseError(
    'PLUGIN_NOT_RUNNING',
    `no plugin "${id.slice(0, 64)}" is running`,
    restarting ? 'Try again shortly.' : 'Check the address. An administrator can see why with "mortise status".',
    { statusCode: restarting ? 503 : 404 },
  )
}
