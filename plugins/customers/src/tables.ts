import type { Generated } from 'kysely'
import type { Migration } from 'mortise/plugin-sdk'

export interface Tables {
  customers: { id: Generated<number>; name: string; city: string }
}

export const migrations: Record<string, Migration> = {
  '001-customers': {
    up: (db) =>
      db.schema
        .createTable('customers')
        .addColumn('id', 'integer', (column) => column.primaryKey())
        .addColumn('name', 'text', (column) => column.notNull())
        .execute(),
  },
  '002-city': {
    up: (db) =>
      db.schema
        .alterTable('customers')
        .addColumn('city', 'text', (column) => column.notNull().defaultTo(''))
        .execute(),
  },
}
