import { existsSync, mkdirSync } from 'node:fs'
import { dirname } from 'node:path'
import type Database from 'better-sqlite3'
import type { QueryResult } from 'kysely'
import { openSqlite } from '../builds/sqlite.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'
import { DIALECTS, storedValue } from './dialects.ts'
import type { OpenTransaction, Statement, Store } from './store.ts'
import { Transaction, transactionEnded } from './transaction.ts'
import { createTurns, type Turns } from './turns.ts'

/** One SQLite file. Writers take turns; while a transaction is open, reads go on beside it on a second connection. */
export class SqliteStore implements Store {
  readonly kind = 'sqlite'
  readonly dialect: Store['dialect'] = DIALECTS.sqlite
  readonly file: string
  #turns: Turns | undefined
  readonly #waitMs: number
  readonly #connections: { writer?: Database.Database; reader?: Database.Database } = {}

  constructor(file: string, waitMs: number) {
    this.file = file
    this.#waitMs = waitMs
  }

  get exists(): boolean {
    return existsSync(this.file)
  }

  get applied(): readonly string[] {
    if (!this.exists) return []
    return this.#explained(() => {
      const db = this.#open(this.#turns?.taken ? 'reader' : 'writer')
      const tracked = db.prepare("select 1 from sqlite_schema where name = 'mortise_migrations'").get()
      return tracked ? db.prepare<[], string>('select name from mortise_migrations').pluck().all() : []
    })
  }

  async query({ sql, parameters }: Statement): Promise<QueryResult<unknown>> {
    const read = this.#turns?.taken ? this.#asRead(sql) : undefined
    if (read) return this.#explained(() => execute(read, parameters))
    const release = await this.#takeTurn()
    try {
      return this.#explained(() => execute(this.#open('writer').prepare(sql), parameters))
    } finally {
      release()
    }
  }

  begin(): Promise<OpenTransaction> {
    return this.#begin(false)
  }

  /** With foreign keys enforced, rebuilding a table would delete the rows that refer to it. They are checked at the end. */
  beginMigration(): Promise<OpenTransaction> {
    return this.#begin(true)
  }

  close(): void {
    for (const role of ['reader', 'writer'] as const) {
      this.#connections[role]?.close()
      this.#connections[role] = undefined
    }
  }

  #takeTurn(): ReturnType<Turns['take']> {
    this.#turns ??= createTurns(this.#waitMs)
    return this.#turns.take()
  }

  async #begin(migration: boolean): Promise<OpenTransaction> {
    const release = await this.#takeTurn()
    let db: Database.Database | undefined
    const finish = () => {
      try {
        if (db?.inTransaction) db.exec('ROLLBACK')
        if (db?.open && migration) db.pragma('foreign_keys = ON')
      } finally {
        release()
      }
    }
    // SQLite rolls back by itself after some errors, and the next statement would then be saved on its own.
    const inside = <T>(act: (db: Database.Database) => T): T => {
      const open = db
      if (!open?.inTransaction) throw transactionEnded()
      return this.#explained(() => act(open))
    }
    try {
      this.#explained(() => {
        db = this.#open('writer')
        if (migration) db.pragma('foreign_keys = OFF')
        db.exec('BEGIN IMMEDIATE')
      })
    } catch (thrown) {
      finish()
      throw thrown
    }
    const end = (commit: boolean) => {
      try {
        if (commit && migration) inside(checkForeignKeys)
        if (commit) inside((open) => open.exec('COMMIT'))
      } finally {
        finish()
      }
    }
    const run = ({ sql, parameters }: Statement) => inside((open) => execute(open.prepare(sql), parameters))
    return new Transaction({ run, end }, this.#waitMs)
  }

  #asRead(sql: string): Database.Statement | undefined {
    try {
      const statement = /^\s*pragma\b/i.test(sql) ? undefined : this.#open('reader').prepare(sql)
      return statement?.readonly && statement.reader ? statement : undefined
    } catch {
      // It may name a table that the open transaction is creating.
      return undefined
    }
  }

  #open(role: 'writer' | 'reader'): Database.Database {
    const open = this.#connections[role]
    if (open) return open
    mkdirSync(dirname(this.file), { recursive: true })
    const db = openSqlite(this.file, { timeout: 1000 })
    try {
      db.pragma('journal_mode = WAL')
      // A write that has been acknowledged survives a power cut.
      db.pragma('synchronous = FULL')
      db.pragma('foreign_keys = ON')
    } catch (thrown) {
      db.close()
      throw thrown
    }
    this.#connections[role] = db
    return db
  }

  #explained<T>(act: () => T): T {
    try {
      return act()
    } catch (cause) {
      const code = String(codeOf(cause))
      if (['SQLITE_FULL', 'SQLITE_IOERR_SHMSIZE', 'ENOSPC'].includes(code)) throw diskFull(cause)
      if (code !== 'SQLITE_NOTADB' && code !== 'SQLITE_CORRUPT') throw cause
      throw new MortiseError(
        'DATA_DAMAGED',
        `${this.file} is damaged (${describeThrown(cause)})`,
        'Restore it from a backup.',
        { cause },
      )
    }
  }
}

export function diskFull(cause: unknown): MortiseError {
  const message = "the data folder's disk is full, so this change was not saved"
  return new MortiseError('DISK_FULL', message, 'Free some space and try again. What was saved before is intact.', {
    cause,
    statusCode: 507,
  })
}

function execute(statement: Database.Statement, parameters: readonly unknown[]): QueryResult<unknown> {
  const values = parameters.map(storedValue)
  if (statement.reader) return { rows: statement.all(values) }
  const { changes, lastInsertRowid } = statement.run(values)
  return { rows: [], numAffectedRows: BigInt(changes), insertId: BigInt(lastInsertRowid) }
}

function checkForeignKeys(db: Database.Database): void {
  const broken = db.prepare<[], { table: string; parent: string }>('PRAGMA foreign_key_check').get()
  if (!broken) return
  const message = `its migrations leave rows in "${broken.table}" that refer to missing rows in "${broken.parent}"`
  throw new MortiseError('MIGRATION_FAILED', message, 'Have the migration delete or mend them. The data is as it was.')
}
