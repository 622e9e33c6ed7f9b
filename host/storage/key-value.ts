import { type Kysely, sql } from 'kysely'
import type { KeyValueStore } from '../../plugin-sdk/index.ts'
import { invalidArgument } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'

const TABLE = 'mortise_values'
const LONGEST_KEY = 500
const VALUE_BYTE_LIMIT = 1024 * 1024

export type ValueTables = { [TABLE]: { key: string; value: string } }

export function createKeyValueStore(database: () => Kysely<ValueTables>): KeyValueStore {
  let created = false
  const ready = async () => {
    const db = database()
    if (!created) {
      await db.schema
        .createTable(TABLE)
        .ifNotExists()
        .addColumn('key', 'text', (column) => column.primaryKey())
        .addColumn('value', 'text', (column) => column.notNull())
        .execute()
    }
    created = true
    return db
  }
  const read = async (db: Kysely<ValueTables>, key: string) => {
    const row = await db.selectFrom(TABLE).select('value').where('key', '=', checkKey(key)).executeTakeFirst()
    return row && JSON.parse(row.value)
  }
  const write = async (db: Kysely<ValueTables>, key: string, given: unknown) => {
    const row = { key: checkKey(key), value: serialize(key, given) }
    await db
      .insertInto(TABLE)
      .values(row)
      .onConflict((conflict) => conflict.column('key').doUpdateSet(row))
      .execute()
  }
  return {
    get: async (key) => read(await ready(), key),
    set: async (key, value) => write(await ready(), key, value),
    update: async (key, change) =>
      (await ready()).transaction().execute(async (transaction) => {
        const value = await change(await read(transaction, key))
        await write(transaction, key, value)
        return value
      }),
    async delete(key) {
      const result = await (await ready()).deleteFrom(TABLE).where('key', '=', checkKey(key)).executeTakeFirst()
      return result.numDeletedRows > 0n
    },
    async keys(prefix = '') {
      const start = sql<string>`substr(key, 1, ${sql.lit([...prefix].length)})`
      const rows = await (await ready()).selectFrom(TABLE).select('key').where(start, '=', prefix).execute()
      return rows.map(({ key }) => key).sort()
    },
  }
}

function checkKey(key: unknown): string {
  if (typeof key === 'string' && key.length <= LONGEST_KEY && !/[\0\p{Cs}]/u.test(key)) return key
  throw invalidArgument('ctx.kv', `a key of at most ${LONGEST_KEY} characters of text`, key)
}

function serialize(key: string, value: unknown): string {
  const json = JSON.stringify(value, (_name, part) => {
    // JSON would turn these into {} or null without a word.
    const lossy = part instanceof Map || part instanceof Set || (typeof part === 'number' && !Number.isFinite(part))
    if (lossy) throw invalidArgument('ctx.kv', 'a JSON value', part)
    return part
  })
  if (json === undefined) throw invalidArgument('ctx.kv', 'a JSON value', value)
  if (Buffer.byteLength(json) <= VALUE_BYTE_LIMIT) return json
  throw new MortiseError(
    'VALUE_TOO_LARGE',
    `the value for "${key}" is over the limit of 1 MB`,
    'Split it, or keep it in a table.',
  )
}
