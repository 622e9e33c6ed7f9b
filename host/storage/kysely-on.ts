import { type CompiledQuery, type DatabaseConnection, type Driver, Kysely, type QueryResult } from 'kysely'
import { MortiseError } from '../problems/mortise-error.ts'
import type { Executor, OpenTransaction, Store } from './store.ts'

const TRANSACTION_CONTROL =
  /^\s*(?:(?:--[^\n]*\n|\/\*.*?\*\/)\s*)*(begin|start\s+transaction|commit|end|abort|prepare\s+transaction|rollback(?!.*\bto\b))\b/is

/** What Kysely takes for a connection. It holds nothing, unless it is in a transaction. */
class Session implements DatabaseConnection {
  transaction: OpenTransaction | undefined
  readonly #executor: Executor

  constructor(executor: Executor) {
    this.#executor = executor
  }

  async executeQuery<R>(query: Pick<CompiledQuery, 'sql' | 'parameters'>): Promise<QueryResult<R>> {
    if (TRANSACTION_CONTROL.test(query.sql)) {
      const message = 'a transaction cannot be begun or ended with SQL, because the connection is shared'
      throw new MortiseError('TRANSACTION_BY_HAND', message, 'Use db.transaction().execute(…).')
    }
    return (await (this.transaction ?? this.#executor).query(query)) as QueryResult<R>
  }

  async *streamQuery<R>(query: CompiledQuery): AsyncIterableIterator<QueryResult<R>> {
    yield await this.executeQuery<R>(query)
  }
}

/** A Kysely whose queries go to `executor`, so that one handle can follow a transaction that comes and goes. */
export function kyselyOn<Tables>({ dialect }: Pick<Store, 'dialect'>, executor: Executor): Kysely<Tables> {
  const session = (connection: DatabaseConnection) => connection as Session
  const end = (how: 'commit' | 'rollback') => async (connection: DatabaseConnection) => {
    // The ended transaction stays on the session, so that a late query fails instead of being saved on its own.
    await session(connection).transaction?.[how]()
  }
  const savepoint = (verb: string) => async (connection: DatabaseConnection, name: string) => {
    await session(connection).executeQuery({ sql: `${verb} "${name.replaceAll('"', '""')}"`, parameters: [] })
  }
  const driver: Driver = {
    init: async () => {},
    destroy: async () => {},
    acquireConnection: async () => new Session(executor),
    releaseConnection: async () => {},
    async beginTransaction(connection) {
      session(connection).transaction = await executor.begin()
    },
    commitTransaction: end('commit'),
    rollbackTransaction: end('rollback'),
    savepoint: savepoint('savepoint'),
    rollbackToSavepoint: savepoint('rollback to savepoint'),
    releaseSavepoint: savepoint('release savepoint'),
  }
  return new Kysely<Tables>({ dialect: { ...dialect, createDriver: () => driver } })
}

/** An executor that asks, for each use, where to go. */
export function routed(route: () => Executor | Promise<Executor>): Executor {
  return { query: async (statement) => (await route()).query(statement), begin: async () => (await route()).begin() }
}
