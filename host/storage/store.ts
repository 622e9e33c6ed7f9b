import type { CompiledQuery, Dialect, QueryResult } from 'kysely'
import type { DatabaseKind } from './dialects.ts'

export type Statement = Pick<CompiledQuery, 'sql' | 'parameters'>

/** Somewhere to run SQL: a database, or a transaction in one. */
export interface Executor {
  query(statement: Statement): Promise<QueryResult<unknown>>
  begin(): Promise<OpenTransaction>
}

export interface OpenTransaction extends Executor {
  /** If it fails, the transaction has been rolled back. */
  commit(): Promise<void>
  /** Does nothing to one that has ended. */
  rollback(): Promise<void>
}

/** What one build knows of its data. */
export interface Fence {
  readonly build: string
  /** The names of its migrations. */
  readonly known: readonly string[]
  refusal(unknown: readonly string[]): Error
}

/** One owner's database. Nothing is opened or created until it is used. */
export interface Store extends Executor {
  /** Whether anything has ever been stored. */
  readonly exists: boolean
  /** The migrations that it has been through, as far as is known without waiting. */
  readonly applied: readonly string[]
  readonly kind: DatabaseKind
  readonly dialect: Omit<Dialect, 'createDriver'>
  /** A transaction in which tables may be rebuilt. */
  beginMigration(): Promise<OpenTransaction>
  /** On a store that other hosts may migrate: an executor that refuses to write once the data is newer than the build. */
  fenced?(fence: Fence): Executor
  /** Lets go of its connections. It opens again if it is used. */
  close(): void
}

/** Every database at one instant. */
export interface Snapshot {
  writeTo(folder: string): Promise<void>
  close(): void
}

/** Where the host's and the plugins' databases are. */
export interface Storage {
  /** The same object for the same owner: a plugin's id, or `host`. */
  storeOf(owner: string): Store
  /** Deletes an owner's data. */
  purge(owner: string): Promise<void>
  /** Learns what other hosts have made or deleted. */
  survey?(): Promise<unknown>
  snapshot(): Snapshot
  close(): void | Promise<void>
}
