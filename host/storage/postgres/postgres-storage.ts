import { HOST_ID } from '../../manifest/names.ts'
import type { Snapshot, Storage } from '../store.ts'
import type { Connection } from './connection.ts'
import { dumpSchemas } from './dump.ts'
import { DATA_CHANGED, PostgresStore } from './postgres-store.ts'
import { lockOf, SCHEMA_PATTERN, schemaOf } from './schemas.ts'
import type { PostgresServer } from './server.ts'
import { quoteName, quoteText } from './sql-text.ts'

/** A schema for the host, and one for each plugin, in a database that any number of hosts share. */
export class PostgresStorage implements Storage {
  readonly server: PostgresServer
  /** Awaited before a plugin's data is migrated, once this host has stopped using it. */
  beforeMigration: (owner: string) => Promise<void> = async () => {}
  readonly #waitMs: number
  readonly #stores = new Map<string, PostgresStore>()
  readonly #schemas = new Map<string, readonly string[]>()
  #migrating: { readonly lock: Promise<Connection>; count: number } | undefined

  constructor(server: PostgresServer, waitMs: number) {
    this.server = server
    this.#waitMs = waitMs
  }

  storeOf(owner: string): PostgresStore {
    const store =
      this.#stores.get(owner) ??
      new PostgresStore(owner, {
        server: this.server,
        waitMs: this.#waitMs,
        schemas: this.#schemas,
        leaveToMigrate: (id) => this.#leaveToMigrate(id),
      })
    this.#stores.set(owner, store)
    return store
  }

  /** Learns which schemas there are, and gives the migrations that each has been through. */
  async survey(): Promise<Map<string, string[]>> {
    const read = async <Row>(sql: string) => (await this.storeOf(HOST_ID).query({ sql, parameters: [] })).rows as Row[]
    const found = await read<{ name: string }>(
      `select schemaname as name from pg_tables where tablename = 'mortise_migrations' and schemaname ~ '^${SCHEMA_PATTERN}$'`,
    )
    const applied = new Map(found.map(({ name }) => [name, [] as string[]]))
    for (let start = 0; start < found.length; start += 100) {
      const selects = found
        .slice(start, start + 100)
        .map(({ name }) => `select ${quoteText(name)} as schema, name from ${quoteName(name)}.mortise_migrations`)
      for (const { schema, name } of await read<{ schema: string; name: string }>(selects.join(' union all '))) {
        applied.get(schema)?.push(name)
      }
    }
    this.#schemas.clear()
    for (const [schema, names] of applied) this.#schemas.set(schema, names)
    return applied
  }

  async purge(owner: string): Promise<void> {
    const schema = schemaOf(owner)
    const connection = await this.server.connect('host', schemaOf(HOST_ID))
    try {
      const lock = `select pg_advisory_xact_lock(${lockOf(schema)})`
      await connection.script(lock, `drop schema if exists ${quoteName(schema)} cascade`, ...DATA_CHANGED)
      this.#schemas.delete(schema)
    } finally {
      connection.release()
    }
  }

  snapshot(): Snapshot {
    return { writeTo: (folder) => dumpSchemas(this.server.url, folder), close() {} }
  }

  close(): Promise<void> {
    return this.server.close()
  }

  /**
   * One host migrates at a time. A migration stays open until its dependents have started, so two hosts that
   * each held one of two plugins would otherwise wait for each other.
   */
  async #leaveToMigrate(owner: string): Promise<() => void> {
    if (owner !== HOST_ID) await this.beforeMigration(owner)
    this.#migrating ??= { lock: this.#lockMigrations(), count: 0 }
    const migrating = this.#migrating
    migrating.count++
    const leave = () => {
      if (--migrating.count > 0) return
      this.#migrating = undefined
      migrating.lock.then((connection) => connection.release()).catch(() => {})
    }
    await migrating.lock.catch((thrown) => {
      leave()
      throw thrown
    })
    return leave
  }

  async #lockMigrations(): Promise<Connection> {
    const connection = await this.server.connect('migrations', schemaOf(HOST_ID))
    // Closing the connection is what lets the lock go.
    connection.spoiled = true
    await connection.script('begin', `select pg_advisory_xact_lock(${lockOf('migrations')})`).catch((thrown) => {
      connection.release()
      throw thrown
    })
    return connection
  }
}
