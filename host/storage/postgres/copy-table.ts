import { createHash } from 'node:crypto'
import type Database from 'better-sqlite3'
import type { Connection } from './connection.ts'
import { quoteName } from './sql-text.ts'

const MOST_PARAMETERS = 20_000
const BATCH_BYTES = 4 * 1024 * 1024

interface Column {
  readonly source: string
  /** Quoted, as PostgreSQL has it. */
  readonly name: string
  readonly type: string
}

/** The number of rows and a sum of their hashes, which does not depend on their order. */
class Fingerprint {
  rows = 0
  sum = 0n

  add(columns: readonly Column[], values: readonly unknown[]): void {
    const row = JSON.stringify(columns.map(({ type }, index) => canonical(values[index], type)))
    this.sum += BigInt(`0x${createHash('sha256').update(row).digest('hex')}`)
    this.rows++
  }
}

/** Copies one table's rows, then reads them all back. Gives their number, and throws if any differs. */
export async function copyTable(
  source: Database.Database,
  name: string,
  connection: Connection,
  table: string,
  note: (text: string) => void,
): Promise<number> {
  const columns = await columnsOf(source, name, connection, table)
  const insert = `insert into ${table} (${columns.map((column) => column.name).join(', ')}) values `
  const select = `select ${columns.map((column) => quoteName(column.source)).join(', ')} from ${quoteName(name)}`
  const given = new Fingerprint()
  const retyped = new Set<string>()
  let batch = { tuples: [] as string[], values: [] as unknown[], bytes: 0 }
  const flush = async () => {
    if (batch.tuples.length > 0) await connection.query(insert + batch.tuples.join(), batch.values)
    batch = { tuples: [], values: [], bytes: 0 }
  }
  for (const row of source.prepare<[], unknown[]>(select).raw().safeIntegers().iterate()) {
    given.add(columns, row)
    const places = columns.map(({ source: column, type }, index) => {
      const value = row[index]
      if (type === 'text' && (typeof value === 'number' || typeof value === 'bigint'))
        retyped.add(`the numbers in "${name}"."${column}" are text on PostgreSQL`)
      if (type === 'bytea' && value !== null && !Buffer.isBuffer(value))
        retyped.add(`the text and numbers in "${name}"."${column}" are bytes on PostgreSQL`)
      batch.bytes += typeof value === 'string' || Buffer.isBuffer(value) ? value.length : 8
      return `$${batch.values.push(type === 'bytea' && value !== null ? asBytes(value) : value)}`
    })
    batch.tuples.push(`(${places.join()})`)
    if (batch.values.length > MOST_PARAMETERS || batch.bytes > BATCH_BYTES) await flush()
  }
  await flush()

  const found = await readBack(connection, table, columns)
  if (found.rows !== given.rows) throw new Error(`${found.rows} of its ${given.rows} rows arrived`)
  if (found.sum !== given.sum) throw new Error("some of its values do not fit their columns' types, and would change")
  for (const text of retyped) note(text)
  return given.rows
}

/** Paired by position, as PostgreSQL folds a name that was not quoted. Computed columns are left out. */
async function columnsOf(source: Database.Database, name: string, connection: Connection, table: string) {
  const own = source
    .prepare<[string], { name: string; hidden: number }>('select * from pragma_table_xinfo(?)')
    .all(name)
  const { rows } = await connection.query<Omit<Column, 'source'>>(
    `select quote_ident(attname) as name, atttypid::regtype::text as type from pg_attribute
      where attrelid = $1::regclass and attnum > 0 order by attnum`,
    [table],
  )
  if (rows.length !== own.length) throw new Error(`${rows.length} of its ${own.length} columns were made`)
  return rows.flatMap((row, index): Column[] =>
    own[index]?.hidden ? [] : [{ ...row, source: own[index]?.name ?? '' }],
  )
}

async function readBack(connection: Connection, table: string, columns: readonly Column[]): Promise<Fingerprint> {
  // As text, since a JavaScript number cannot hold every integer.
  const list = columns.map(({ name, type }, index) => `${name}${type === 'bigint' ? '::text' : ''} as c${index}`)
  await connection.query(`declare copied no scroll cursor for select ${list.join(', ')} from ${table}`)
  const found = new Fingerprint()
  for (;;) {
    const { rows } = await connection.query<object>('fetch 250 from copied')
    if (rows.length === 0) break
    for (const row of rows) found.add(columns, Object.values(row))
  }
  await connection.query('close copied')
  return found
}

function asBytes(value: unknown): Buffer {
  return Buffer.isBuffer(value) ? value : Buffer.from(String(value))
}

function canonical(value: unknown, type: string): unknown {
  if (value === null) return null
  if (type === 'bytea' || Buffer.isBuffer(value)) return [asBytes(value).toString('base64')]
  const text = String(value)
  if (type === 'numeric') return String(Number(text))
  if (type === 'timestamp with time zone')
    return Date.parse(/(z|[+-]\d\d:?\d\d)$/i.test(text) ? text : `${text}Z`) || text
  return type === 'jsonb' ? JSON.parse(text, withSortedKeys) : text
}

function withSortedKeys(_key: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
}
