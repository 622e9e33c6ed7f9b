import type { Logger } from 'pino'
import { MortiseError } from '../../problems/mortise-error.ts'
import type { Timing } from '../../runtime/timing.ts'
import { PostgresStorage } from './postgres-storage.ts'
import { PostgresServer } from './server.ts'

export async function openPostgres(url: string, log: Logger, timing: Timing, hostId = ''): Promise<PostgresStorage> {
  // The URL is never repeated, as it may hold a password.
  if (!/^postgres(ql)?:\/\//.test(url) || !URL.canParse(url)) {
    const hint = 'For example: postgres://mortise@db.example.com/mortise. In a password, write # / ? as %23 %2F %3F.'
    throw new MortiseError('USAGE', '--database is not a PostgreSQL URL', hint)
  }
  const storage = new PostgresStorage(new PostgresServer(url, hostId, log, timing), timing.transactionWaitMs)
  try {
    await storage.server.open()
    await storage.survey()
    return storage
  } catch (thrown) {
    await storage.close()
    throw refusedAccess(thrown)
  }
}

/** Explains a refusal that comes of the role's rights. */
export function refusedAccess(thrown: unknown): unknown {
  if (!(thrown instanceof Error) || Reflect.get(thrown, 'code') !== '42501') return thrown
  const hint = 'Make the role in --database the owner of the database, and use that role on every host.'
  return new MortiseError('DATABASE_FORBIDDEN', `PostgreSQL refuses: ${thrown.message}`, hint)
}
