import { Semaphore, withTimeout } from 'async-mutex'
import { MortiseError } from '../problems/mortise-error.ts'
import { formatDuration } from '../runtime/timing.ts'

export interface Turns {
  readonly taken: boolean
  /** Resolves to the function that ends the turn. */
  take(): Promise<() => void>
}

/** Lets a few users at a time have a connection. The time limit turns a deadlock into an error that says how it came. */
export function createTurns(waitMs: number, atOnce = 1): Turns {
  const semaphore = new Semaphore(atOnce)
  const timed = withTimeout(semaphore, waitMs)
  return {
    get taken() {
      return semaphore.isLocked()
    },
    take: () =>
      (semaphore.isLocked() ? timed : semaphore).acquire().then(
        ([, release]) => release,
        () => Promise.reject(databaseBusy(waitMs)),
      ),
  }
}

export function databaseBusy(waitMs: number, cause?: unknown): MortiseError {
  return new MortiseError(
    'DATABASE_BUSY',
    `a query waited ${formatDuration(waitMs)} for a transaction to end`,
    "Keep transactions short. Inside one, write through its own handle, or the unit of work's db, not through ctx.db.",
    { statusCode: 503, cause },
  )
}
