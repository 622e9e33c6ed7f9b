import type { QueryResult } from 'kysely'
import { HOST_ID } from '../../manifest/names.ts'
import { codeOf } from '../../problems/thrown.ts'
import { DIALECTS } from '../dialects.ts'
import type { Executor, Fence, OpenTransaction, Statement, Store } from '../store.ts'
import { Transaction } from '../transaction.ts'
import { createTurns, type Turns } from '../turns.ts'
import type { Connection } from './connection.ts'
import { ForeignKeys } from './foreign-keys.ts'
import { portableStatement } from './portable-statement.ts'
import { lockOf, schemaOf, schemaSetUp } from './schemas.ts'
import { CHANNEL, type PoolName, type PostgresServer } from './server.ts'
import { execute, finish, PostgresDriver } from './transaction-driver.ts'

/** Tells every host, when the transaction commits, that some plugin's data has been migrated or deleted. */
export const DATA_CHANGED: readonly string[] = [
  `insert into ${schemaOf(HOST_ID)}.changes as c values ('data', 1) on conflict (topic) do update set revision = c.revision + 1`,
  `notify ${CHANNEL}`,
]

export interface StoreSurroundings {
  readonly server: PostgresServer
  readonly waitMs: number
  /** The schemas that are known to exist, each with the migrations last seen in it. */
  readonly schemas: Map<string, readonly string[]>
  /** Resolves when this host may migrate, to the function that says that it has finished. */
  leaveToMigrate(owner: string): Promise<() => void>
}

/**
 * One schema. As on SQLite a transaction has the data to itself, here by a lock that all hosts share.
 * Single writes go side by side between transactions, and reads go on beside both.
 */
export class PostgresStore implements Store {
  readonly kind = 'postgres'
  readonly dialect: Store['dialect'] = DIALECTS.postgres
  readonly schema: string
  readonly #owner: string
  readonly #pool: PoolName
  readonly #around: StoreSurroundings
  /** Queries wait here and not in the pool, so that one plugin's lock cannot take up every connection. */
  readonly #turns: Readonly<Record<'reads' | 'writes' | 'transactions', Turns>>
  readonly #fences = new Map<string, Fence>()

  constructor(owner: string, around: StoreSurroundings) {
    const { waitMs } = around
    const isHost = owner === HOST_ID
    this.schema = schemaOf(owner)
    this.#owner = owner
    this.#pool = isHost ? 'host' : 'plugins'
    this.#around = around
    this.#turns = {
      reads: createTurns(waitMs, isHost ? 3 : 5),
      writes: createTurns(waitMs, isHost ? 2 : 4),
      transactions: createTurns(waitMs),
    }
  }

  get exists(): boolean {
    return this.#around.schemas.has(this.schema)
  }

  get applied(): readonly string[] {
    return this.#around.schemas.get(this.schema) ?? []
  }

  query(statement: Statement): Promise<QueryResult<unknown>> {
    return this.#query(statement)
  }

  begin(): Promise<OpenTransaction> {
    return this.#begin()
  }

  fenced(fence: Fence): Executor {
    this.#fences.set(fence.build, fence)
    return { query: (statement) => this.#query(statement, fence), begin: () => this.#begin(fence) }
  }

  /** The migrations that a build knows, once it has been loaded. */
  knownTo(build: string): readonly string[] | undefined {
    return this.#fences.get(build)?.known
  }

  async beginMigration(): Promise<OpenTransaction> {
    const { connection, release } = await this.#open('migrations', await this.#around.leaveToMigrate(this.#owner), true)
    const lastStep = this.#owner === HOST_ID ? [] : DATA_CHANGED
    const driver = new PostgresDriver(connection, release, { keys: new ForeignKeys(connection), lastStep })
    return new Transaction(driver, this.#around.waitMs)
  }

  /** Its connections are the pool's. */
  close(): void {}

  async #query({ sql, parameters }: Statement, fence?: Fence): Promise<QueryResult<unknown>> {
    const statement = portableStatement(sql)
    const { effect } = statement
    const alone = effect === 'define' || effect === 'drop'
    const turns = this.#turns[effect === 'read' ? 'reads' : alone ? 'transactions' : 'writes']
    const endTurn = await turns.take()
    const { connection, release } = await (effect === 'read'
      ? this.#lease(this.#pool, endTurn)
      : this.#open(this.#pool, endTurn, alone, fence))
    try {
      const result = await execute(connection, statement, parameters)
      if (effect !== 'read') await finish(connection, true)
      return result
    } catch (thrown) {
      if (effect !== 'read') await finish(connection, false)
      throw thrown
    } finally {
      release()
    }
  }

  async #begin(fence?: Fence): Promise<OpenTransaction> {
    const { connection, release } = await this.#open(this.#pool, await this.#turns.transactions.take(), true, fence)
    return new Transaction(new PostgresDriver(connection, release), this.#around.waitMs)
  }

  async #lease(pool: PoolName, endTurn: () => void): Promise<{ connection: Connection; release(): void }> {
    const connection = await this.#around.server.connect(pool, this.schema).catch((thrown) => {
      endTurn()
      throw thrown
    })
    const release = () => {
      connection.release()
      endTurn()
    }
    return { connection, release }
  }

  /** Begins a transaction. The migrations are read under the lock, so none can come between the check and the write. */
  async #open(pool: PoolName, endTurn: () => void, alone: boolean, fence?: Fence) {
    const lease = await this.#lease(pool, endTurn)
    const { connection } = lease
    const lock = `select pg_advisory_xact_lock${alone ? '' : '_shared'}(${lockOf(this.schema)})`
    const start = () => connection.script('begin', lock, 'select name from mortise_migrations order by name')
    try {
      const { rows } = await start().catch(async (thrown) => {
        if (codeOf(thrown) !== '42P01') throw thrown
        const creation = `select pg_advisory_xact_lock(${lockOf(`create ${this.schema}`)})`
        await connection.script('rollback', 'begin', creation, ...schemaSetUp(this.schema), 'commit')
        return start()
      })
      const applied: string[] = rows.map(({ name }) => name)
      this.#around.schemas.set(this.schema, applied)
      const unknown = applied.filter((name) => !fence?.known.includes(name))
      if (fence && unknown.length > 0) throw fence.refusal(unknown)
      return lease
    } catch (thrown) {
      await finish(connection, false)
      lease.release()
      throw thrown
    }
  }
}
