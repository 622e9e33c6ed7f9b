import type { Kysely } from 'kysely'
import type { ServiceToken } from './services.ts'

/** One step in the life of a plugin's tables. Once it has shipped, never rename, change or remove it. */
export interface Migration {
  up(db: Kysely<unknown>): unknown
}

/** JSON values by key, in the plugin's own database. A key may be 500 characters, and a value 1 MB. */
export interface KeyValueStore {
  get<T = unknown>(key: string): Promise<T | undefined>
  set(key: string, value: unknown): Promise<void>
  /** Reads, changes and writes in one step that no other write can come between. */
  update<T>(key: string, change: (value: T | undefined) => T): Promise<T>
  /** Resolves to whether there was such a key. */
  delete(key: string): Promise<boolean>
  keys(prefix?: string): Promise<string[]>
}

/** The database work of one request or open view, shared by the scoped services in it. */
export interface UnitOfWork<Tables> {
  /** The database of the plugin that asked. Inside `run`, its queries are part of the transaction. */
  readonly db: Kysely<Tables>
  /** Commits when `work` resolves and rolls back if it throws. Called within another `run`, it joins that one. */
  run<T>(work: () => T | Promise<T>): Promise<T>
}

/**
 * The token of the scope's unit of work.
 *
 * @example
 * const Work = unitOfWork<Tables>()
 * ctx.services.provide(Orders, (scope) => new OrderBook(scope.get(Work).db), { lifetime: 'scoped' })
 * app.post('/', ({ services }) => services.get(Work).run(() => services.get(Orders).place()))
 */
export function unitOfWork<Tables>(): ServiceToken<UnitOfWork<Tables>> {
  return { id: 'host.work' }
}
