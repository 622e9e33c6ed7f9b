import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import type { Logger } from 'pino'
import { Accounts } from './accounts/accounts.ts'
import { type DataFolder, openDataFolder } from './builds/data-folder.ts'
import type { Problem } from './problems/problem.ts'
import { CleanupStack } from './runtime/cleanup-stack.ts'
import { DEFAULT_TIMING, type Timing } from './runtime/timing.ts'
import { StoredSettings } from './settings/stored-settings.ts'
import { type HostDatabase, openHostDatabase, pendingHostMigrations } from './storage/host-database.ts'
import { SqliteStorage } from './storage/sqlite-storage.ts'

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

/** All that is in the data folder. */
export interface HostData {
  readonly dataPath: string
  readonly data: DataFolder
  readonly storage: SqliteStorage
  readonly db: HostDatabase
  readonly accounts: Accounts
  readonly storedSettings: StoredSettings
}

/** Without a path, it uses a temporary folder that the teardown deletes. */
export async function openHostData(path: string | undefined, { log, timing, teardown }: Footing): Promise<HostData> {
  const dataPath = path === undefined ? mkdtempSync(join(tmpdir(), 'mortise-')) : resolve(path)
  if (path === undefined)
    teardown.add({ what: 'deleting its data', dispose: () => rmSync(dataPath, { recursive: true, force: true }) })

  const storage = new SqliteStorage(dataPath, timing.transactionWaitMs)
  // Asked before anything is written, so that the folder of a newer host stays untouched.
  await pendingHostMigrations(storage).finally(() => storage.close())
  const data = openDataFolder(dataPath)
  teardown.add({ what: 'closing the ledger', dispose: () => data.ledger.close() })
  teardown.add({ what: 'closing the databases', dispose: () => storage.close() })

  const db = await openHostDatabase(storage)
  const accounts = new Accounts(db, log, timing.sessionMs)
  teardown.add({ what: 'saving the audit log', dispose: () => accounts.close() })
  const storedSettings = new StoredSettings(db, accounts.audit)
  await storedSettings.load()
  return { dataPath, data, storage, db, accounts, storedSettings }
}
