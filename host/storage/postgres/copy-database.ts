import type Database from 'better-sqlite3'
import { openSqlite } from '../../builds/sqlite.ts'
import { MortiseError } from '../../problems/mortise-error.ts'
import { describeThrown } from '../../problems/thrown.ts'
import type { Connection } from './connection.ts'
import { copyTable } from './copy-table.ts'
import { portableStatement } from './portable-statement.ts'
import { keyTrigger, schemaOf, schemaSetUp } from './schemas.ts'
import { quoteName } from './sql-text.ts'

export interface CopiedDatabase {
  readonly owner: string
  readonly tables: number
  readonly rows: number
  /** Where a value has the type of its column, which on SQLite it had not. */
  readonly notes: readonly string[]
}

interface SchemaEntry {
  readonly type: string
  readonly name: string
  readonly sql: string
}

/**
 * Copies a SQLite file into a new schema, inside the connection's transaction. It replays the file's own definitions,
 * which are rewritten just as a migration's would be, so it needs no plugin's code and knows no table by name.
 */
export async function copyDatabase(file: string, owner: string, connection: Connection): Promise<CopiedDatabase> {
  const source = openSqlite(file, { fileMustExist: true })
  const step = async <T>({ type, name }: Omit<SchemaEntry, 'sql'>, work: () => Promise<T>): Promise<T> => {
    try {
      return await work()
    } catch (cause) {
      const message = `nothing was moved, because of the ${type} "${name}" of ${owner}: ${describeThrown(cause)}`
      const hint = `Mend it with a migration, or delete that data with "mortise purge ${owner}". Then move again.`
      throw cause instanceof MortiseError && cause.code !== 'TEXT_INVALID'
        ? cause
        : new MortiseError('MOVE_FAILED', message, hint, { cause })
    }
  }
  try {
    const entries = await step({ type: 'file', name: file }, async () =>
      source
        .prepare<[], SchemaEntry>(
          "select type, name, sql from sqlite_schema where sql is not null and substr(name, 1, 7) != 'sqlite_' order by rowid",
        )
        .all(),
    )
    const schema = schemaOf(owner)
    await connection.script(...schemaSetUp(schema), `set local search_path = ${quoteName(schema)}`)

    const notes: string[] = []
    const references: [SchemaEntry, string][] = []
    const tables = entries.filter(({ type }) => type === 'table')
    let rows = 0
    for (const entry of tables) {
      await step(entry, async () => {
        const { sql, change } = portableStatement(entry.sql)
        if (!change) throw new Error('PostgreSQL has no virtual tables')
        if (entry.name !== 'mortise_migrations') await connection.query(sql)
        rows += await copyTable(source, entry.name, connection, change.table, (text) => notes.push(text))
        if (change.keyed) await continueKeys(source, entry.name, connection, change.table)
        for (const definition of change.references)
          references.push([entry, `alter table ${change.table} add ${definition}`])
      })
    }
    for (const entry of entries.filter(({ type }) => type !== 'table')) {
      await step(entry, async () => {
        if (entry.type === 'trigger') throw new Error("PostgreSQL cannot run SQLite's triggers")
        await connection.query(portableStatement(entry.sql).sql)
      })
    }
    // Last, as a foreign key may rest on a unique index.
    for (const [entry, sql] of references) await step(entry, () => connection.query(sql))
    return { owner, tables: tables.length, rows, notes }
  } finally {
    source.close()
  }
}

/** The next key follows the highest there is, or with `autoincrement` the highest that there has ever been. */
async function continueKeys(source: Database.Database, name: string, connection: Connection, table: string) {
  const counted = source.prepare("select 1 from sqlite_schema where name = 'sqlite_sequence'").get()
  const highest =
    counted && source.prepare('select seq from sqlite_sequence where name = ?').pluck().safeIntegers().get(name)
  const { rows } = await connection.query<{ name: string }>(
    "select attname as name from pg_attribute where attrelid = $1::regclass and attidentity <> ''",
    [table],
  )
  for (const { name: key } of rows) {
    await connection.query(
      `select setval(pg_get_serial_sequence($1, $2), highest)
        from (select greatest(max(${quoteName(key)}), $3) as highest from ${table}) as keys where highest > 0`,
      [table, key, highest ?? 0],
    )
  }
  await connection.query(keyTrigger(table))
}
