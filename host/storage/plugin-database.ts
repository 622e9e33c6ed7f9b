import type { Kysely } from 'kysely'
import { MortiseError } from '../problems/mortise-error.ts'
import type { PluginScope } from '../runtime/capability.ts'
import { kyselyOn, routed } from './kysely-on.ts'
import { compareMigrations, type Migrations, runMigrations } from './migrations.ts'
import type { Executor, OpenTransaction, Statement, Store } from './store.ts'

/** One plugin instance's use of its database. */
export class PluginDatabase implements Executor {
  readonly store: Store
  readonly #plugin: PluginScope
  readonly #open = new Set<OpenTransaction>()
  /** From the first migration until the switch, everything that the instance does is in this one transaction. */
  #migration: OpenTransaction | undefined
  #sealing: Promise<void> | undefined
  #kysely: Kysely<unknown> | undefined
  #closed = false

  readonly #target = routed(async () => {
    await this.#sealing
    this.#requireOpen()
    return this.#migration ?? this.store
  })

  constructor(plugin: PluginScope, store: Store) {
    this.#plugin = plugin
    this.store = store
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
  async migrate(migrations: Migrations, stopFirst: () => Promise<void>): Promise<void> {
    if ((await this.#pending(migrations, this.store)).length === 0) return
    await stopFirst()
    this.#requireOpen()
    const transaction = await this.#own(await this.store.beginMigration())
    this.#migration = transaction
    const pending = await this.#pending(migrations, transaction)
    await runMigrations(this.store, transaction, migrations, pending)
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
    const { id, build } = this.#plugin
    throw new MortiseError(
      'MIGRATION_UNKNOWN',
      `its data has been through the migration ${unknown.map((name) => `"${name}"`).join(', ')}, which ${id} ${build.version} does not know`,
      `Use a build that has it. To go back, restore a backup, or delete the data with "mortise purge ${id}".`,
    )
  }

  #requireOpen(): void {
    if (!this.#closed) return
    const hint = 'End background work when ctx.signal aborts, or wait for it in onDispose.'
    throw new MortiseError('PLUGIN_STOPPED', `${this.#plugin.id} used its database after it had stopped`, hint)
  }
}
