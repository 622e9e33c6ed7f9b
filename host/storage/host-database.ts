import type { ColumnDefinitionBuilder, Kysely } from 'kysely'
import { HOST_ID } from '../manifest/names.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { kyselyOn } from './kysely-on.ts'
import { compareMigrations, type Migrations, runMigrations } from './migrations.ts'
import type { Storage } from './store.ts'

/** Times are ISO 8601 text and flags are 0 or 1, which read the same on every database. */
export interface HostTables {
  users: { id: string; name: string; name_key: string; password_hash: string; disabled: number; created_at: string }
  roles: { name: string; description: string }
  grants: { role: string; permission: string }
  memberships: { user_id: string; role: string }
  credentials: {
    id: string
    digest: string
    kind: 'session' | 'token'
    user_id: string
    name: string
    created_at: string
    expires_at: string | null
  }
  audit: { id: string; at: string; actor: string; action: string; subject: string; detail: string }
  settings: { plugin: string; key: string; value: string }
}

export type HostDatabase = Kysely<HostTables>

const required = (column: ColumnDefinitionBuilder) => column.notNull()
const primary = (column: ColumnDefinitionBuilder) => column.notNull().primaryKey()
const unique = (column: ColumnDefinitionBuilder) => column.notNull().unique()
const belongsTo = (target: string) => (column: ColumnDefinitionBuilder) =>
  column.notNull().references(target).onDelete('cascade')

/** Never change one that has been released. Add another. */
const MIGRATIONS: Migrations = {
  '001-accounts': {
    async up(db) {
      await db.schema
        .createTable('users')
        .addColumn('id', 'text', primary)
        .addColumn('name', 'text', required)
        .addColumn('name_key', 'text', unique)
        .addColumn('password_hash', 'text', required)
        .addColumn('disabled', 'integer', required)
        .addColumn('created_at', 'text', required)
        .execute()
      await db.schema
        .createTable('roles')
        .addColumn('name', 'text', primary)
        .addColumn('description', 'text', required)
        .execute()
      await db.schema
        .createTable('grants')
        .addColumn('role', 'text', belongsTo('roles.name'))
        .addColumn('permission', 'text', required)
        .addPrimaryKeyConstraint('grants_key', ['role', 'permission'])
        .execute()
      await db.schema
        .createTable('memberships')
        .addColumn('user_id', 'text', belongsTo('users.id'))
        .addColumn('role', 'text', belongsTo('roles.name'))
        .addPrimaryKeyConstraint('memberships_key', ['user_id', 'role'])
        .execute()
      await db.schema
        .createTable('credentials')
        .addColumn('id', 'text', primary)
        .addColumn('digest', 'text', unique)
        .addColumn('kind', 'text', required)
        .addColumn('user_id', 'text', belongsTo('users.id'))
        .addColumn('name', 'text', required)
        .addColumn('created_at', 'text', required)
        .addColumn('expires_at', 'text')
        .execute()
      await db.schema.createIndex('credentials_user').on('credentials').column('user_id').execute()
      await db.schema
        .createTable('audit')
        .addColumn('id', 'text', primary)
        .addColumn('at', 'text', required)
        .addColumn('actor', 'text', required)
        .addColumn('action', 'text', required)
        .addColumn('subject', 'text', required)
        .addColumn('detail', 'text', required)
        .execute()
      const administrator = { name: 'administrator', description: 'Has every permission.' }
      await (db as HostDatabase).insertInto('roles').values(administrator).execute()
    },
  },
  '002-settings': {
    up: (db) =>
      db.schema
        .createTable('settings')
        .addColumn('plugin', 'text', required)
        .addColumn('key', 'text', required)
        .addColumn('value', 'text', required)
        .addPrimaryKeyConstraint('settings_key', ['plugin', 'key'])
        .execute(),
  },
}

/** Throws if a newer host has migrated the data. Writes nothing. */
export async function pendingHostMigrations(storage: Storage): Promise<string[]> {
  const { pending, unknown } = await compareMigrations(storage.storeOf(HOST_ID), MIGRATIONS)
  if (unknown.length === 0) return pending
  const message = `the data was written by a newer Mortise (it has the migration "${unknown[0]}"), and was left untouched`
  throw new MortiseError('DATA_TOO_NEW', message, 'Run that version, or restore a backup made by this one.')
}

export async function openHostDatabase(storage: Storage): Promise<HostDatabase> {
  const store = storage.storeOf(HOST_ID)
  const pending = await pendingHostMigrations(storage)
  if (pending.length > 0) {
    const transaction = await store.beginMigration()
    try {
      await runMigrations(store, transaction, MIGRATIONS, pending)
      await transaction.commit()
    } finally {
      await transaction.rollback()
    }
  }
  return kyselyOn(store, store)
}
