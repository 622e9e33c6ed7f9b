import { randomUUID } from 'node:crypto'
import type { HostDatabase, HostTables } from '../storage/host-database.ts'
import { digestOf, newSecret } from './secrets.ts'

type Row = HostTables['credentials']

/** Stores a new session or token by its digest. The secret exists only in what this returns. */
export async function issueCredential(
  db: HostDatabase,
  holder: Pick<Row, 'kind' | 'user_id' | 'name'>,
  lifetimeMs: number | undefined,
): Promise<{ secret: string; row: Row }> {
  const secret = newSecret(holder.kind === 'token' ? 'mortise_' : '')
  const expires_at = lifetimeMs === undefined ? null : new Date(Date.now() + lifetimeMs).toISOString()
  const row = {
    ...holder,
    id: randomUUID(),
    digest: digestOf(secret),
    created_at: new Date().toISOString(),
    expires_at,
  }
  await db.insertInto('credentials').values(row).execute()
  return { secret, row }
}
