import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import type { Logger } from 'pino'
import { Accounts } from './accounts/accounts.ts'
import { type DataFolder, openDataFolder } from './builds/data-folder.ts'
import { readClusterFile, requireOwnData } from './cluster/cluster-file.ts'
import type { Membership } from './cluster/membership.ts'
import { Standing } from './cluster/standing.ts'
import type { Problem } from './problems/problem.ts'
import { CleanupStack } from './runtime/cleanup-stack.ts'
import { DEFAULT_TIMING, type Timing } from './runtime/timing.ts'
import { StoredSettings } from './settings/stored-settings.ts'
import { type HostDatabase, openHostDatabase, pendingHostMigrations } from './storage/host-database.ts'
import { NO_PEERS, type Peers } from './storage/peers.ts'
import type { PostgresStorage } from './storage/postgres/postgres-storage.ts'
import { SqliteStorage } from './storage/sqlite-storage.ts'
import type { Storage } from './storage/store.ts'

/** What every part of a host is made with. Parts add their own cleanup to `teardown`. */
export interface Footing {
  readonly log: Logger
  readonly timing: Timing
  readonly teardown: CleanupStack
}

export function createFooting(log: Logger, given: Partial<Timing> = {}): Footing {
  const timing = {
    ...DEFAULT_TIMING,
    ...Object.fromEntries(Object.entries(given).filter(([, ms]) => ms !== undefined)),
  }
  const report = (problem: Problem) => log.error({ problems: [problem] }, 'the host has a problem')
  return {
    log,
    timing,
    teardown: new CleanupStack({ limitMs: 2 * timing.shutdownMs, cut: new AbortController().signal, report }),
  }
}

export interface SharedDatabase {
  readonly storage: PostgresStorage
  readonly membership: Membership
}

/** All that is in the data folder and the databases. */
export interface HostData {
  readonly dataPath: string
  readonly data: DataFolder
  readonly storage: Storage
  readonly db: HostDatabase
  readonly accounts: Accounts
  readonly storedSettings: StoredSettings
  readonly standing: Standing
  readonly peers: Peers
  /** Set when the databases are in PostgreSQL. */
  readonly shared: SharedDatabase | undefined
}

/** Without a path, it uses a temporary folder that the teardown deletes. `database` is a PostgreSQL URL. */
export async function openHostData(path: string | undefined, footing: Footing, database?: string): Promise<HostData> {
  const { log, timing, teardown } = footing
  const dataPath = path === undefined ? mkdtempSync(join(tmpdir(), 'mortise-')) : resolve(path)
  if (path === undefined)
    teardown.add({ what: 'deleting its data', dispose: () => rmSync(dataPath, { recursive: true, force: true }) })

  const standing = new Standing()
  const files = new SqliteStorage(dataPath, timing.transactionWaitMs)
  if (database === undefined) {
    requireOwnData(dataPath)
    // Asked before anything is written, so that the folder of a newer host stays untouched.
    await pendingHostMigrations(files).finally(() => files.close())
  }
  const data = openDataFolder(dataPath)
  teardown.add({ what: 'closing the ledger', dispose: () => data.ledger.close() })
  teardown.add({ what: 'closing the databases', dispose: () => files.close() })

  const shared =
    database === undefined
      ? undefined
      : await (await import('./cluster/open-shared.ts')).openShared(database, standing, { log, timing, teardown })
  if (shared && files.owners().length > 0 && !readClusterFile(dataPath)) {
    log.warn(`the SQLite files in ${dataPath} are not used with --database. "mortise move-data" copies them into it`)
  }
  const db = shared?.db ?? (await openHostDatabase(files))
  const peers = shared?.membership ?? NO_PEERS
  const accounts = new Accounts(db, log, timing.sessionMs, peers)
  teardown.add({ what: 'saving the audit log', dispose: () => accounts.close() })
  const storedSettings = new StoredSettings(db, accounts.audit, peers)
  await storedSettings.load()
  return { dataPath, data, storage: shared?.storage ?? files, db, accounts, storedSettings, standing, peers, shared }
}
