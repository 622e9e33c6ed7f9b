import type { Logger } from 'pino'
import type { CleanupStack } from '../runtime/cleanup-stack.ts'
import type { Timing } from '../runtime/timing.ts'
import { type HostDatabase, openHostDatabase } from '../storage/host-database.ts'
import { openPostgres, refusedAccess } from '../storage/postgres/open-postgres.ts'
import type { PostgresStorage } from '../storage/postgres/postgres-storage.ts'
import { Membership } from './membership.ts'
import type { Standing } from './standing.ts'

/** Connects to PostgreSQL and brings the host's tables up to date. It does not yet make this host a member. */
export async function openShared(
  url: string,
  standing: Standing,
  { log, timing, teardown }: { log: Logger; timing: Timing; teardown: CleanupStack },
): Promise<{ storage: PostgresStorage; db: HostDatabase; membership: Membership }> {
  const storage = await openPostgres(url, log, timing, standing.id)
  teardown.add({ what: 'leaving PostgreSQL', dispose: () => storage.close() })
  const db = await openHostDatabase(storage).catch((thrown) => Promise.reject(refusedAccess(thrown)))
  return { storage, db, membership: new Membership(db, storage.server, standing, log) }
}
