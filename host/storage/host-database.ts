import type { ColumnDefinitionBuilder, CreateTableBuilder, Kysely } from 'kysely'
import { HOST_ID } from '../manifest/names.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { kyselyOn } from './kysely-on.ts'
import { compareMigrations, type Migrations, runMigrations } from './migrations.ts'
import type { Executor, Storage } from './store.ts'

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
  layouts: { user_id: string; layout: string }
  /** The rest are used only by hosts that share a database. */
  changes: { topic: string; revision: number }
  hosts: {
    id: string
    name: string
    mortise: string
    setup_digest: string
    seen_at: string
    applied: string
    plugins: string
  }
  orders: { plugin: string; kind: string; id: string; at: string; actor: string; detail: string }
  archives: { order_id: string; part: number; bytes: Uint8Array }
  attempts: { key: string; points: number; expire: number }
}

export type HostDatabase = Kysely<HostTables>

const required = (column: ColumnDefinitionBuilder) => column.notNull()
const primary = (column: ColumnDefinitionBuilder) => column.notNull().primaryKey()
const unique = (column: ColumnDefinitionBuilder) => column.notNull().unique()
const belongsTo = (target: string) => (column: ColumnDefinitionBuilder) =>
  column.notNull().references(target).onDelete('cascade')

/** Never change one that has been released. Add another, which may not count on those that sort after it being absent. */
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
  '003-layouts': {
    up: (db) =>
      db.schema
        .createTable('layouts')
        .addColumn('user_id', 'text', (column) => belongsTo('users.id')(column).primaryKey())
        .addColumn('layout', 'text', required)
        .execute(),
  },
  '010-cluster': {
    async up(db) {
      const table = (name: string, texts: readonly string[]) =>
        texts.reduce<CreateTableBuilder<string, string>>(
          (builder, column) => builder.addColumn(column, 'text', required),
          db.schema.createTable(name),
        )
      await table('changes', ['topic'])
        .addColumn('revision', 'integer', required)
        .addPrimaryKeyConstraint('changes_key', ['topic'])
        .execute()
      await table('hosts', ['id', 'name', 'mortise', 'setup_digest', 'seen_at', 'applied', 'plugins'])
        .addPrimaryKeyConstraint('hosts_key', ['id'])
        .execute()
      await table('orders', ['plugin', 'kind', 'id', 'at', 'actor', 'detail'])
        .addPrimaryKeyConstraint('orders_key', ['id'])
        .execute()
      await table('archives', [])
        .addColumn('order_id', 'text', belongsTo('orders.id'))
        .addColumn('part', 'integer', required)
        .addColumn('bytes', 'blob', required)
        .addPrimaryKeyConstraint('archives_key', ['order_id', 'part'])
        .execute()
      await table('attempts', ['key'])
        .addColumn('points', 'integer', required)
        .addColumn('expire', 'integer')
        .addPrimaryKeyConstraint('attempts_key', ['key'])
        .execute()
    },
  },
}

function tooNew(unknown: readonly string[]): MortiseError {
  const message = `the data was written by a newer Mortise (it has the migration "${unknown[0]}"), and was left untouched`
  const hint = 'Run that version, or restore a backup made by this one.'
  return new MortiseError('DATA_TOO_NEW', message, hint, { statusCode: 503 })
}

/** Throws if a newer host has migrated the data. Writes nothing. */
export async function pendingHostMigrations(storage: Storage, executor?: Executor): Promise<string[]> {
  const { pending, unknown } = await compareMigrations(storage.storeOf(HOST_ID), MIGRATIONS, executor)
  if (unknown.length > 0) throw tooNew(unknown)
  return pending
}

export async function openHostDatabase(storage: Storage): Promise<HostDatabase> {
  const store = storage.storeOf(HOST_ID)
  if ((await pendingHostMigrations(storage)).length > 0) {
    const transaction = await store.beginMigration()
    try {
      // Asked again, since another host may have got there first.
      await runMigrations(store, transaction, MIGRATIONS, await pendingHostMigrations(storage, transaction))
      await transaction.commit()
    } finally {
      await transaction.rollback()
    }
  }
  return kyselyOn(store, store.fenced?.({ build: HOST_ID, known: Object.keys(MIGRATIONS), refusal: tooNew }) ?? store)
}
