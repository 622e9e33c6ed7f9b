import { sql } from 'kysely'
import type { Migration } from '../../plugin-sdk/index.ts'
import { invalidArgument } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'
import { kyselyOn } from './kysely-on.ts'
import { runMigration } from './run-migration.ts'
import type { Executor, Store } from './store.ts'

const TABLE = 'mortise_migrations'
type Bookkeeping = { [TABLE]: { name: string; applied_at: string } }

export type Migrations = Readonly<Record<string, Migration>>

/** By name, with runs of digits taken as numbers, so that `10-x` follows `9-y`. */
export function namesInOrder(migrations: Migrations): string[] {
  if (typeof migrations !== 'object' || migrations === null || Array.isArray(migrations)) {
    throw invalidArgument('"migrations"', 'an object of names and { up(db) }', migrations)
  }
  for (const [name, migration] of Object.entries(migrations)) {
    if (typeof migration?.up !== 'function') throw invalidArgument(`the migration "${name}"`, '{ up(db) }', migration)
  }
  const key = (name: string) => `${name.replace(/\d+/g, (digits) => digits.padStart(24, '0'))}\0${name}`
  return Object.keys(migrations).sort((a, b) => (key(a) < key(b) ? -1 : 1))
}

export function migrationUnknown(build: { id: string; version: string }, unknown: readonly string[]): MortiseError {
  const { id, version } = build
  return new MortiseError(
    'MIGRATION_UNKNOWN',
    `its data has been through the migration ${unknown.map((name) => `"${name}"`).join(', ')}, which ${id} ${version} does not know`,
    `Use a build that has it. To go back, restore a backup, or delete the data with "mortise purge ${id}".`,
    { statusCode: 503 },
  )
}

/**
 * Compares what a build knows with what the data has been through. Writes nothing. A migration is pending even if
 * one that sorts after it has been applied, as happens when two branches of a plugin are merged.
 */
export async function compareMigrations(
  store: Store,
  migrations: Migrations,
  executor: Executor = store,
): Promise<{ pending: string[]; unknown: string[] }> {
  const names = namesInOrder(migrations)
  const db = kyselyOn<Bookkeeping>(store, executor)
  const lookUp =
    store.kind === 'sqlite'
      ? sql`select 1 from sqlite_schema where name = ${TABLE}`
      : sql`select 1 where to_regclass(${TABLE}) is not null`
  // Looking would create a SQLite file, whereas another host may have made a schema since this one last heard.
  const tracked = (store.exists || store.kind !== 'sqlite') && (await lookUp.execute(db)).rows.length > 0
  const applied = (tracked ? await db.selectFrom(TABLE).select('name').orderBy('name').execute() : []).map(
    ({ name }) => name,
  )
  return {
    pending: names.filter((name) => !applied.includes(name)),
    unknown: applied.filter((name) => !names.includes(name)),
  }
}

/** Runs the named migrations inside a transaction that the caller ends. */
export async function runMigrations(
  store: Store,
  transaction: Executor,
  migrations: Migrations,
  names: readonly string[],
): Promise<void> {
  const db = kyselyOn<Bookkeeping>(store, transaction)
  await db.schema
    .createTable(TABLE)
    .ifNotExists()
    .addColumn('name', 'text', (column) => column.primaryKey())
    .addColumn('applied_at', 'text', (column) => column.notNull())
    .execute()
  for (const name of names) {
    try {
      await runMigration(migrations[name], store, transaction)
    } catch (cause) {
      if (codeOf(cause) === 'DISK_FULL' || codeOf(cause) === 'DATABASE_UNAVAILABLE') throw cause
      const hint = 'Fix the migration, and copy the build in again. The data is as it was.'
      throw new MortiseError('MIGRATION_FAILED', `the migration "${name}" failed: ${describeThrown(cause)}`, hint, {
        cause,
      })
    }
    await db.insertInto(TABLE).values({ name, applied_at: new Date().toISOString() }).execute()
  }
}
