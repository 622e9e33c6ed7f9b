import { MortiseError } from '../problems/mortise-error.ts'
import type { HostDatabase } from '../storage/host-database.ts'
import type { Peers } from '../storage/peers.ts'
import { ADMINISTRATOR_ROLE } from './access.ts'
import type { AuditLog, AuditNote } from './audit-log.ts'
import type { Callers } from './callers.ts'

export type Note = (note: Omit<AuditNote, 'actor'>) => Promise<void>

/** Makes a change in one transaction with its audit entries, and resolves once it holds everywhere. */
export type ChangeAccounts = <T>(actor: string, change: (db: HostDatabase, note: Note) => Promise<T>) => Promise<T>

export async function hasAdministrator(db: HostDatabase): Promise<boolean> {
  const found = await db
    .selectFrom('memberships')
    .innerJoin('users', 'users.id', 'memberships.user_id')
    .select('users.id')
    .where('role', '=', ADMINISTRATOR_ROLE)
    .where('disabled', '=', 0)
    .limit(1)
    .executeTakeFirst()
  return found !== undefined
}

export function createAccountChanger(
  db: HostDatabase,
  audit: AuditLog,
  callers: Callers,
  peers: Peers,
): ChangeAccounts {
  return async (actor, change) => {
    const { value, everywhere } = await db.transaction().execute(async (transaction) => {
      const before = await hasAdministrator(transaction)
      const value = await change(transaction, (note) => audit.recordIn(transaction, { actor, ...note }))
      // Checked here, so that no kind of change can get round it.
      if (before && !(await hasAdministrator(transaction))) {
        const hint = 'Make someone else an administrator first.'
        throw new MortiseError('LAST_ADMINISTRATOR', 'that would leave the host without an administrator', hint, {
          statusCode: 409,
        })
      }
      return { value, everywhere: await peers.announce(transaction, 'accounts') }
    })
    await Promise.all([callers.refresh(), everywhere()])
    return value
  }
}
