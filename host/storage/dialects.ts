import {
  type DatabaseMetadataOptions,
  type Dialect,
  type Kysely,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
  sql,
  type TableMetadata,
} from 'kysely'

export type DatabaseKind = 'sqlite' | 'postgres'

/** Shows a plugin its own tables, as SQLite does, and not those of every schema. */
class OwnSchemaIntrospector extends PostgresIntrospector {
  readonly #db: Kysely<unknown>

  constructor(db: Kysely<unknown>) {
    super(db)
    this.#db = db
  }

  override async getTables(options?: DatabaseMetadataOptions): Promise<TableMetadata[]> {
    const { rows } = await sql<{ name: string | null }>`select current_schema() as name`.execute(this.#db)
    return (await super.getTables(options)).filter(({ schema }) => schema === rows[0]?.name)
  }
}

/** How Kysely writes SQL for each database. Neither loads a driver. */
export const DIALECTS: Readonly<Record<DatabaseKind, Omit<Dialect, 'createDriver'>>> = {
  sqlite: {
    createAdapter: () => new SqliteAdapter(),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    createIntrospector: (db) => new SqliteIntrospector(db),
  },
  postgres: {
    createAdapter: () => new PostgresAdapter(),
    createQueryCompiler: () => new PostgresQueryCompiler(),
    createIntrospector: (db) => new OwnSchemaIntrospector(db),
  },
}

/** A plugin gets the same value back from either database: a boolean is 0 or 1, and a date is ISO text. */
export function storedValue(value: unknown): unknown {
  return typeof value === 'boolean' ? Number(value) : value instanceof Date ? value.toISOString() : value
}
