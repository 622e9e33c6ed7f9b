import { randomUUID } from 'node:crypto'
import { existsSync } from 'node:fs'
import type { DataFolder } from '../builds/data-folder.ts'
import { CLUSTER_FILE } from '../builds/data-folder.ts'
import { type Footing, openHostData } from '../host-data.ts'
import { HOST_ID, isPluginId } from '../manifest/names.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { openHostDatabase } from '../storage/host-database.ts'
import { NO_PEERS } from '../storage/peers.ts'
import { type CopiedDatabase, copyDatabase } from '../storage/postgres/copy-database.ts'
import { openPostgres, refusedAccess } from '../storage/postgres/open-postgres.ts'
import { lockOf, SCHEMA_PATTERN, schemaOf } from '../storage/postgres/schemas.ts'
import { finish } from '../storage/postgres/transaction-driver.ts'
import { SqliteStorage } from '../storage/sqlite-storage.ts'
import { zipOfSnapshot } from './build-archive.ts'
import { addressOf, readClusterFile, writeClusterFile } from './cluster-file.ts'
import { highest, OrderBook } from './order-book.ts'

/** Copies every database of a data folder into PostgreSQL in one transaction, which commits only if all rows match. */
export async function moveData(dataPath: string, url: string, footing: Footing): Promise<CopiedDatabase[]> {
  const { log, timing, teardown } = footing
  const files = new SqliteStorage(dataPath, timing.transactionWaitMs)
  const moved = readClusterFile(dataPath)?.database
  if (moved !== undefined) {
    const hint = `Serve it with --database. To move its SQLite files as they were then, delete its ${CLUSTER_FILE}.`
    throw new MortiseError('MOVE_FAILED', `the data of ${dataPath} is already in PostgreSQL, at ${moved}`, hint)
  }
  if (!existsSync(files.storeOf(HOST_ID).file))
    throw new MortiseError('USAGE', `there is no data to move in ${dataPath}`, 'Name the data folder with --data.')

  const target = await openPostgres(url, log, timing)
  teardown.add({ what: 'leaving PostgreSQL', dispose: () => target.close() })
  // This holds the folder, so that no host writes to it meanwhile.
  const { data } = await openHostData(dataPath, footing)

  const connection = await target.server.connect('migrations', schemaOf(HOST_ID))
  connection.spoiled = true
  try {
    const { rows } = await connection.script(
      'begin',
      `select pg_advisory_xact_lock(${lockOf('migrations')})`,
      `select nspname from pg_namespace where nspname ~ '^${SCHEMA_PATTERN}$' order by 1`,
    )
    if (rows[0]) {
      const message = `nothing was moved, because ${addressOf(url)} already has Mortise's schema "${rows[0].nspname}"`
      throw new MortiseError('MOVE_FAILED', message, 'Move into a database that no host has used.')
    }
    const copies: CopiedDatabase[] = []
    for (const owner of files.owners().filter((name) => name === HOST_ID || isPluginId(name)))
      copies.push(await copyDatabase(files.storeOf(owner).file, owner, connection))
    await finish(connection, true)
    writeClusterFile(dataPath, { database: addressOf(url), obeyed: [] })
    await orderAsInLedger(new OrderBook(await openHostDatabase(target), NO_PEERS), data)
    return copies
  } catch (thrown) {
    throw refusedAccess(thrown)
  } finally {
    connection.release()
  }
}

/** What was disabled or rolled back on this host is so on every host. */
async function orderAsInLedger(book: OrderBook, { ledger, store }: DataFolder): Promise<void> {
  const actor = '(command line)'
  for (const [plugin, { disabled, pin, kept }] of ledger.plugins) {
    if (pin && store.has(plugin, pin.hash)) {
      const id = randomUUID()
      await book.store(id, plugin, actor, await zipOfSnapshot(store.pathOf(plugin, pin.hash)))
      const ceiling = highest(kept.map(({ version }) => version))
      await book.give({ id, plugin, actor, kind: 'rollback', hash: pin.hash, ceiling })
    }
    if (disabled) await book.give({ plugin, actor, kind: 'disable' })
  }
}
