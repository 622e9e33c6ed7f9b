import type { QueryResult } from 'kysely'
import { MortiseError } from '../problems/mortise-error.ts'
import type { OpenTransaction, Statement } from './store.ts'
import { createTurns, type Turns } from './turns.ts'

export interface TransactionDriver {
  run(statement: Statement): QueryResult<unknown> | Promise<QueryResult<unknown>>
  /** Ends it, and gives up the connection whatever happens. */
  end(commit: boolean): void | Promise<void>
}

/** A transaction on any database. One begun inside it is a savepoint, which the rest wait for. */
export class Transaction implements OpenTransaction {
  readonly #driver: TransactionDriver
  readonly #turns: Turns
  readonly #waitMs: number
  readonly #depth: number
  #ended = false

  constructor(driver: TransactionDriver, waitMs: number, depth = 0) {
    this.#driver = driver
    this.#turns = createTurns(waitMs)
    this.#waitMs = waitMs
    this.#depth = depth
  }

  async query(statement: Statement): Promise<QueryResult<unknown>> {
    const release = await this.#turns.take()
    try {
      return await this.#run(statement)
    } finally {
      release()
    }
  }

  async begin(): Promise<OpenTransaction> {
    const release = await this.#turns.take()
    const control = (verb: string) => this.#run({ sql: `${verb} mortise_${this.#depth}`, parameters: [] })
    try {
      await control('savepoint')
    } catch (thrown) {
      release()
      throw thrown
    }
    const end = async (commit: boolean) => {
      try {
        if (!commit && this.#ended) return
        if (!commit) await control('rollback to savepoint')
        await control('release savepoint')
      } finally {
        release()
      }
    }
    return new Transaction({ run: (statement) => this.#run(statement), end }, this.#waitMs, this.#depth + 1)
  }

  async commit(): Promise<void> {
    const release = await this.#turns.take().catch(async (thrown) => {
      await this.rollback()
      throw thrown
    })
    try {
      if (this.#ended) throw transactionEnded()
      this.#ended = true
      await this.#driver.end(true)
    } finally {
      release()
    }
  }

  async rollback(): Promise<void> {
    if (this.#ended) return
    this.#ended = true
    await this.#driver.end(false)
  }

  #run(statement: Statement): ReturnType<TransactionDriver['run']> {
    if (this.#ended) throw transactionEnded()
    return this.#driver.run(statement)
  }
}

export function transactionEnded(): MortiseError {
  const hint = 'Await every query before the transaction ends, and do not carry on in one after an error.'
  return new MortiseError('TRANSACTION_ENDED', 'the transaction has already ended, so this was not saved', hint)
}
