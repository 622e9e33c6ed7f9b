import { Mutex, withTimeout } from 'async-mutex'
import { MortiseError } from '../problems/mortise-error.ts'
import { formatDuration } from '../runtime/timing.ts'

export interface Turns {
  readonly taken: boolean
  /** Resolves to the function that ends the turn. */
  take(): Promise<() => void>
}

/** Lets one user at a time have a connection. The time limit turns a deadlock into an error that says how it came. */
export function createTurns(waitMs: number): Turns {
  const mutex = new Mutex()
  const timed = withTimeout(mutex, waitMs)
  return {
    get taken() {
      return mutex.isLocked()
    },
    take: () =>
      mutex.isLocked()
        ? timed.acquire().catch(() => {
            throw new MortiseError(
              'DATABASE_BUSY',
              `a query waited ${formatDuration(waitMs)} for a transaction to end`,
              "Keep transactions short. Inside one, write through its own handle, or the unit of work's db, not through ctx.db.",
              { statusCode: 503 },
            )
          })
        : mutex.acquire(),
  }
}
