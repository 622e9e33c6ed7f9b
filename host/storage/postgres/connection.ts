import type { QueryResult } from 'kysely'
import pg from 'pg'
import { storedValue } from '../dialects.ts'
import { databaseAway, explained, isConnectionLoss } from './errors.ts'

/** The code of the notice in which a trigger tells of a new row's key. */
export const KEY_NOTICE = 'MT001'

const { builtins, getTypeParser } = pg.types
const asText = (text: string) => text
const asIsoText = (text: string) => {
  const date: unknown = getTypeParser(builtins.TIMESTAMPTZ)(text)
  return date instanceof Date ? date.toISOString() : text
}
/** Values come back as SQLite gives them. */
const PARSERS = new Map<number, (text: string) => unknown>([
  [builtins.INT8, Number],
  [builtins.NUMERIC, Number],
  [builtins.BOOL, (text) => Number(text === 't')],
  [builtins.TIMESTAMPTZ, asIsoText],
  ...[builtins.TIMESTAMP, builtins.DATE, builtins.JSON, builtins.JSONB].map((type) => [type, asText] as const),
])
const types = { getTypeParser: (type: number) => PARSERS.get(type) ?? getTypeParser(type) } as pg.CustomTypesConfig

/** The use of one of a pool's connections, until it is released. */
export class Connection {
  /** Whether it is to be closed, and not used again. */
  spoiled = false
  readonly #client: pg.PoolClient
  readonly #waitMs: number
  #loss: unknown
  #released = false

  constructor(client: pg.PoolClient, waitMs: number) {
    this.#client = client
    this.#waitMs = waitMs
  }

  /** Runs one statement. */
  async query<Row>(sql: string, parameters: readonly unknown[] = []): Promise<QueryResult<Row>> {
    const values = parameters.map((value) => {
      const stored = storedValue(value)
      // Written out here, so that a value that has no JSON is not taken for a broken connection.
      const isJson = typeof stored === 'object' && stored && !ArrayBuffer.isView(stored) && !Array.isArray(stored)
      return isJson ? JSON.stringify(stored) : stored
    })
    let insertId: bigint | undefined
    const onNotice = ({ code, message }: { code?: string; message?: string }) => {
      if (code === KEY_NOTICE) insertId = BigInt(message ?? 0)
    }
    // The extended protocol takes a single statement, so none can bring a `commit` along.
    const config = { text: sql, values, types, queryMode: 'extended' }
    this.#client.on('notice', onNotice)
    try {
      const { rows, rowCount, command } = await this.#send(() => this.#client.query(config))
      if (!/^(INSERT|UPDATE|DELETE|MERGE)$/.test(command)) return { rows }
      return { rows, numAffectedRows: BigInt(rowCount ?? 0), insertId }
    } finally {
      this.#client.off('notice', onNotice)
    }
  }

  /** Runs the host's own statements in one round trip, and gives the result of the last. */
  async script(...statements: string[]): Promise<pg.QueryResult> {
    const results = await this.#send(() => this.#client.query({ text: statements.join('; '), types }))
    return [results].flat().at(-1) as pg.QueryResult
  }

  release(): void {
    if (!this.#released) this.#client.release(this.spoiled)
    this.#released = true
  }

  async #send<T>(send: () => Promise<T>): Promise<T> {
    if (this.#loss) throw databaseAway(this.#loss)
    try {
      return await send()
    } catch (thrown) {
      if (!isConnectionLoss(thrown)) throw explained(thrown, this.#waitMs)
      this.#loss = thrown
      this.spoiled = true
      throw databaseAway(thrown)
    }
  }
}
