import type { Kysely } from 'kysely'
import { MortiseError } from '../problems/mortise-error.ts'
import { codeOf } from '../problems/thrown.ts'
import type { PluginScope } from '../runtime/capability.ts'
import { kyselyOn, routed } from './kysely-on.ts'
import { compareMigrations, type Migrations, migrationUnknown, namesInOrder, runMigrations } from './migrations.ts'
import type { Executor, Fence, OpenTransaction, Statement, Store } from './store.ts'

/** One plugin instance's use of its database. */
export class PluginDatabase implements Executor {
  readonly store: Store
  /** The build's own. */
  migrations: Migrations = {}
  readonly #plugin: PluginScope
  readonly #open = new Set<OpenTransaction>()
  /** From the first migration until the switch, everything that the instance does is in this one transaction. */
  #migration: OpenTransaction | undefined
  #sealing: Promise<void> | undefined
  #kysely: Kysely<unknown> | undefined
  #fenced: Executor
  #closed = false

  readonly #target = routed(async () => {
    await this.#sealing
    this.#requireOpen()
    return this.#migration ?? this.#fenced
  })

  constructor(plugin: PluginScope, store: Store) {
    this.#plugin = plugin
    this.store = store
    this.#fenced = store
  }

  get kysely(): Kysely<unknown> {
    this.#kysely ??= kyselyOn(this.store, this)
    return this.#kysely
  }

  query(statement: Statement): ReturnType<Executor['query']> {
    this.#plugin.enter()
    return this.#target.query(statement).finally(() => this.#plugin.leave())
  }

  /** The plugin is not disposed while a transaction of its own is open, unless its drain time runs out. */
  async begin(): Promise<OpenTransaction> {
    const transaction = await this.#own(await this.#target.begin())
    this.#plugin.enter()
    const end = (how: 'commit' | 'rollback') => () =>
      transaction[how]().finally(() => this.#open.delete(transaction) && this.#plugin.leave())
    return { ...routed(() => transaction), commit: end('commit'), rollback: end('rollback') }
  }

  /** Refuses a build that is older than its data. If there are migrations to run, stops the old instance first. */
  setUp(migrations: Migrations, stopFirst: () => Promise<void>): Promise<void> | undefined {
    const { id, version, hash, manifest } = this.#plugin.build
    const known = namesInOrder(migrations)
    this.migrations = migrations
    this.#fenced = this.store.fenced?.(fenceOf({ id, version, hash }, known)) ?? this.store
    // A plugin that `services.get` wakes cannot wait for a query, and one without migrations need not.
    const { applied } = this.store
    const upToDate = applied.length === known.length && applied.every((name) => known.includes(name))
    if (upToDate && (known.length === 0 || manifest.lazy?.services)) return undefined
    return this.#migrate(migrations, stopFirst, upToDate)
  }

  async #migrate(migrations: Migrations, stopFirst: () => Promise<void>, upToDate: boolean): Promise<void> {
    // While the database is away, what was last seen of it will do: the fence checks again before any write.
    const due = await this.#pending(migrations, this.store).catch((thrown) =>
      upToDate && codeOf(thrown) === 'DATABASE_UNAVAILABLE' ? [] : Promise.reject(thrown),
    )
    if (due.length === 0) return
    await stopFirst()
    this.#requireOpen()
    const transaction = await this.#own(await this.store.beginMigration())
    this.#migration = transaction
    const pending = await this.#pending(migrations, transaction)
    if (pending.length > 0) return runMigrations(this.store, transaction, migrations, pending)
    // Another host has run them meanwhile.
    this.#migration = undefined
    this.#open.delete(transaction)
    await transaction.rollback()
  }

  seal(): Promise<void> | undefined {
    const migration = this.#migration
    if (!migration) return undefined
    this.#migration = undefined
    this.#open.delete(migration)
    this.#sealing = migration.commit()
    return this.#sealing
  }

  async close(): Promise<void> {
    this.#closed = true
    for (const transaction of [...this.#open].reverse()) await transaction.rollback().catch(() => {})
  }

  async #own(transaction: OpenTransaction): Promise<OpenTransaction> {
    if (this.#closed) await transaction.rollback()
    this.#requireOpen()
    this.#open.add(transaction)
    return transaction
  }

  async #pending(migrations: Migrations, executor: Executor): Promise<string[]> {
    const { pending, unknown } = await compareMigrations(this.store, migrations, executor)
    if (unknown.length === 0) return pending
    throw migrationUnknown(this.#plugin.build, unknown)
  }

  #requireOpen(): void {
    if (!this.#closed) return
    const hint = 'End background work when ctx.signal aborts, or wait for it in onDispose.'
    throw new MortiseError('PLUGIN_STOPPED', `${this.#plugin.id} used its database after it had stopped`, hint)
  }
}

/** The store keeps it, so it must hold nothing of the instance. */
function fenceOf(build: { id: string; version: string; hash: string }, known: readonly string[]): Fence {
  return { build: build.hash, known, refusal: (unknown) => migrationUnknown(build, unknown) }
}
