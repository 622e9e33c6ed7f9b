import type { UnitOfWork } from '../../plugin-sdk/index.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { kyselyOn, routed } from './kysely-on.ts'
import type { Executor, OpenTransaction, Store } from './store.ts'

type Database = Executor & { readonly store: Pick<Store, 'dialect'> }

interface Run {
  readonly transactions: Map<Database, Promise<OpenTransaction>>
  /** The runs that joined this one. It commits only if all of them succeed. */
  readonly joined: Promise<unknown>[]
}

/** One scope's work. Each plugin's database joins the transaction when it is first used in it. */
export class ScopeWork {
  #run: Run | undefined

  /** `shared` is a plugin's own scope, where unrelated work would land in one transaction. */
  viewFor(database: Database, shared: boolean): UnitOfWork<unknown> {
    const executor = routed(() => {
      const transactions = this.#run?.transactions
      if (!transactions) return database
      const transaction = transactions.get(database) ?? database.begin()
      transactions.set(database, transaction)
      return transaction
    })
    return {
      db: kyselyOn(database.store, executor),
      run: async (work) => {
        if (!shared) return this.#transact(work)
        const hint = 'Get it from request.services, from a view, or inside ctx.services.withScope.'
        throw new MortiseError(
          'SCOPE_NEEDED',
          'a unit of work needs a scope of its own, which ctx.services is not',
          hint,
        )
      },
    }
  }

  async #transact<T>(work: () => T | Promise<T>): Promise<T> {
    if (this.#run) {
      const joined = (async () => work())()
      this.#run.joined.push(joined)
      return joined
    }
    const run: Run = { transactions: new Map(), joined: [] }
    this.#run = run
    try {
      const result = await work()
      for (const joined of run.joined) await joined
      for (const transaction of run.transactions.values()) await (await transaction).commit()
      return result
    } finally {
      await Promise.allSettled(
        [...run.transactions.values()].map(async (transaction) => (await transaction).rollback()),
      )
      // Work that is still going after a failure must meet the ended transaction, not the database.
      await Promise.allSettled(run.joined)
      this.#run = undefined
    }
  }
}
