import { MortiseError } from '../../problems/mortise-error.ts'
import { codeOf, describeThrown, propertyOf } from '../../problems/thrown.ts'
import { databaseBusy } from '../turns.ts'

/** Whether the connection is gone. What the server itself refuses comes with a severity. */
export function isConnectionLoss(thrown: unknown): boolean {
  // 25006 is a primary that has become a standby: a new connection may find its successor.
  return propertyOf(thrown, 'severity') === undefined || /^(08|57P|25P03|25006|53300)/.test(String(codeOf(thrown)))
}

export function databaseAway(cause: unknown, consequence = ''): MortiseError {
  const hint = 'Try again shortly. The host reconnects by itself.'
  return new MortiseError('DATABASE_UNAVAILABLE', `the database cannot be reached${consequence}`, hint, {
    cause,
    statusCode: 503,
  })
}

/** Gives the failures that are no fault of the SQL the codes that they have on SQLite. */
export function explained(cause: unknown, waitMs: number): unknown {
  switch (codeOf(cause)) {
    case '55P03':
    case '40P01':
      return databaseBusy(waitMs, cause)
    case '53100': {
      const hint = 'Free some space and try again. What was saved before is intact.'
      const message = "the database's disk is full, so this change was not saved"
      return new MortiseError('DISK_FULL', message, hint, { cause, statusCode: 507 })
    }
    case '22021': {
      const message = `PostgreSQL cannot hold this text (${describeThrown(cause)})`
      const hint = 'Leave out the character U+0000, or keep such data in a blob column.'
      return new MortiseError('TEXT_INVALID', message, hint, { cause, statusCode: 400 })
    }
    default:
      return cause
  }
}
