import { MortiseError } from '../../problems/mortise-error.ts'
import { codeOf, describeThrown, propertyOf } from '../../problems/thrown.ts'
import type { Connection } from './connection.ts'
import type { Reference } from './portable-tables.ts'

interface Lifted {
  readonly definition: Reference
  /** By number, which outlasts a renaming. */
  readonly table: number
}

const KEYS = `select conrelid::bigint as "table", conrelid::regclass::text as holder, quote_ident(conname) as name,
    pg_get_constraintdef(oid) as definition, convalidated as checked
  from pg_constraint where contype = 'f' and connamespace = (select oid from pg_namespace where nspname = current_schema())`

type Key = Lifted & { holder: string; name: string; checked: number }

/**
 * Has a migration's foreign keys checked once, at the end, and never cascade, as on SQLite. They are lifted while
 * rows change or tables are dropped, and put back while tables are altered, so that they follow a renaming.
 */
export class ForeignKeys {
  readonly #connection: Connection
  readonly #marks: { readonly savepoint: string; readonly lifted: readonly Lifted[] }[] = []
  #lifted: readonly Lifted[] = []

  constructor(connection: Connection) {
    this.#connection = connection
  }

  async add(table: string, references: readonly Reference[]): Promise<void> {
    if (references.length === 0) return
    const { rows } = await this.#connection.query<{ oid: number }>('select $1::regclass::bigint as oid', [table])
    this.#lifted = [
      ...this.#lifted,
      ...rows.flatMap(({ oid }) => references.map((definition) => ({ definition, table: oid }))),
    ]
  }

  async lift(): Promise<void> {
    const { rows } = await this.#connection.query<Key>(KEYS)
    if (rows.length === 0) return
    await this.#connection.script(...rows.map(({ holder, name }) => `alter table ${holder} drop constraint ${name}`))
    const named = ({ name, definition }: Key) => `constraint ${name} ${definition.replace(/ NOT VALID$/, '')}`
    this.#lifted = [...this.#lifted, ...rows.map((key) => ({ ...key, definition: named(key) }))]
  }

  /** Puts back those whose target is there, unchecked. With `all`, one whose target is not is an error. */
  async restore(all = false): Promise<void> {
    for (const key of this.#lifted) {
      const { rows } = await this.#connection.query<{ holder: string }>(
        'select oid::regclass::text as holder from pg_class where oid = $1',
        [key.table],
      )
      try {
        const adding = rows.map(({ holder }) => `alter table ${holder} add ${key.definition} not valid`)
        await this.#connection.script('savepoint mortise_key', ...adding, 'release savepoint mortise_key')
        this.#lifted = this.#lifted.filter((other) => other !== key)
      } catch (thrown) {
        if (all || thrown instanceof MortiseError) throw thrown
        await this.#connection.script('rollback to savepoint mortise_key', 'release savepoint mortise_key')
      }
    }
  }

  /** Rolling back to a savepoint undoes the lifting and restoring since, and this must agree. */
  followSavepoint(sql: string): void {
    const savepoint = /("[^"]*"|\w+)[\s;]*$/.exec(sql)?.[1]?.replaceAll('"', '') ?? ''
    const at = this.#marks.findLastIndex((mark) => mark.savepoint === savepoint)
    if (/^\s*savepoint/i.test(sql)) this.#marks.push({ savepoint, lifted: this.#lifted })
    else if (/^\s*release/i.test(sql)) this.#marks.splice(at)
    else {
      this.#lifted = this.#marks[at]?.lifted ?? this.#lifted
      this.#marks.splice(at + 1)
    }
  }

  async check(): Promise<void> {
    try {
      await this.restore(true)
      for (const { holder, name, checked } of (await this.#connection.query<Key>(KEYS)).rows) {
        if (!checked) await this.#connection.query(`alter table ${holder} validate constraint ${name}`)
      }
    } catch (cause) {
      if (cause instanceof MortiseError) throw cause
      const message =
        codeOf(cause) === '23503'
          ? `its migrations leave rows in "${propertyOf(cause, 'table')}" that refer to missing rows`
          : `its migrations leave a foreign key that cannot hold: ${describeThrown(cause)}`
      const hint = 'Have the migration delete or mend them. The data is as it was.'
      throw new MortiseError('MIGRATION_FAILED', message, hint, { cause })
    }
  }
}
