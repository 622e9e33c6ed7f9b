import type { QueryResult } from 'kysely'
import { codeOf } from '../../problems/thrown.ts'
import type { Statement } from '../store.ts'
import { type TransactionDriver, transactionEnded } from '../transaction.ts'
import type { Connection } from './connection.ts'
import { databaseAway } from './errors.ts'
import type { ForeignKeys } from './foreign-keys.ts'
import { type PortableStatement, portableStatement } from './portable-statement.ts'
import { keyTrigger } from './schemas.ts'

const GUARD = 'savepoint mortise_statement'

/** Runs a statement in a transaction, with whatever else its table needs. `keys` is given in a migration. */
export async function execute(
  connection: Connection,
  { sql, effect, change }: PortableStatement,
  parameters: readonly unknown[],
  keys?: ForeignKeys,
): Promise<QueryResult<unknown>> {
  if (effect === 'session') connection.spoiled = true
  const found =
    change?.creates && (await connection.query('select 1 where to_regclass($1) is not null', [change.table])).rows[0]
  const result = await connection.query(sql, parameters)
  if (!change || found) return result
  if (change.keyed) await connection.query(keyTrigger(change.table))
  if (keys) await keys.add(change.table, change.references)
  else
    for (const definition of change.references) await connection.query(`alter table ${change.table} add ${definition}`)
  return result
}

/** Ends the connection's transaction. */
export async function finish(connection: Connection, commit: boolean): Promise<void> {
  if (!commit) return void (await connection.script('rollback').catch(() => {}))
  const { command } = await connection.script('commit').catch((thrown) => {
    if (codeOf(thrown) !== 'DATABASE_UNAVAILABLE') throw thrown
    throw databaseAway(thrown.cause, ', and this change may or may not have been saved')
  })
  // PostgreSQL answers a commit that follows an error with a rollback, and calls that a success.
  if (command !== 'COMMIT') throw transactionEnded()
}

/** An open transaction in which, as on SQLite, a statement that fails undoes only itself. */
export class PostgresDriver implements TransactionDriver {
  readonly #connection: Connection
  readonly #release: () => void
  readonly #migration: { readonly keys: ForeignKeys; readonly lastStep: readonly string[] } | undefined
  #guarded = false
  #running = false
  #ended = false

  constructor(
    connection: Connection,
    release: () => void,
    migration?: { readonly keys: ForeignKeys; readonly lastStep: readonly string[] },
  ) {
    this.#connection = connection
    this.#release = release
    this.#migration = migration
  }

  async run({ sql, parameters }: Statement): Promise<QueryResult<unknown>> {
    if (this.#ended) throw transactionEnded()
    this.#running = true
    try {
      return await this.#run(portableStatement(sql), parameters)
    } finally {
      this.#running = false
    }
  }

  async end(commit: boolean): Promise<void> {
    this.#ended = true
    const connection = this.#connection
    try {
      // What is left of a running statement must not follow the rollback, where it would be saved on its own.
      if (this.#running) {
        connection.spoiled = true
        if (commit) throw transactionEnded()
        return
      }
      if (commit && this.#migration) {
        await this.#migration.keys.check()
        if (this.#migration.lastStep.length > 0) await connection.script(...this.#migration.lastStep)
      }
      await finish(connection, commit)
    } catch (thrown) {
      connection.spoiled = true
      throw thrown
    } finally {
      this.#release()
    }
  }

  async #run(statement: PortableStatement, parameters: readonly unknown[]): Promise<QueryResult<unknown>> {
    const connection = this.#connection
    const keys = this.#migration?.keys
    const { effect, sql } = statement
    const unguard = this.#guarded ? [`release ${GUARD}`] : []
    if (effect === 'savepoint') {
      if (this.#guarded) await connection.script(...unguard)
      this.#guarded = false
      const result = await connection.query(sql)
      keys?.followSavepoint(sql)
      return result
    }
    if (effect === 'define') await keys?.restore()
    if (effect === 'write' || effect === 'drop') await keys?.lift()
    await connection.script(...unguard, GUARD)
    this.#guarded = true
    try {
      return await execute(connection, statement, parameters, keys)
    } catch (thrown) {
      await connection.script(`rollback to ${GUARD}`).catch(() => {})
      throw thrown
    }
  }
}
