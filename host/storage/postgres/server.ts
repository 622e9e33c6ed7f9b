import { Socket } from 'node:net'
import pg from 'pg'
import type { Logger } from 'pino'
import { MortiseError } from '../../problems/mortise-error.ts'
import { describeThrown } from '../../problems/thrown.ts'
import type { Timing } from '../../runtime/timing.ts'
import { within } from '../../runtime/within.ts'
import { databaseBusy } from '../turns.ts'
import { Connection } from './connection.ts'
import { databaseAway } from './errors.ts'
import { quoteName } from './sql-text.ts'

export const CHANNEL = 'mortise'

/** The host has a pool to itself, so that busy plugins cannot keep people from signing in. */
const POOL_SIZES = { host: 4, plugins: 12, migrations: 32 }
const PING_MS = 1000
const RETRY_MS = 250
const SILENCE_MS = 5000
/** A host that freezes or is cut off in a transaction keeps the others waiting for no longer than this. */
const ABANDONED_MS = 60_000

export type PoolName = keyof typeof POOL_SIZES

/** The connections to PostgreSQL. One of them keeps watch, so that queries fail at once while it is away. */
export class PostgresServer {
  readonly url: string
  readonly #hostId: string
  readonly #log: Logger
  readonly #timing: Timing
  readonly #pools: Record<PoolName, pg.Pool>
  readonly #sockets = new Set<Socket>()
  readonly #schemas = new WeakMap<pg.PoolClient, string>()
  readonly #listeners = new Set<() => void>()
  #watcher: pg.Client | undefined
  #absence: unknown
  #timer: NodeJS.Timeout | undefined
  #closed = false

  constructor(url: string, hostId: string, log: Logger, timing: Timing) {
    this.url = url
    this.#hostId = hostId
    this.#log = log
    this.#timing = timing
    const pool = (name: PoolName) =>
      new pg.Pool({
        ...this.#config(),
        max: POOL_SIZES[name],
        connectionTimeoutMillis: this.#waitMs(name),
        idleTimeoutMillis: name === 'migrations' ? 100 : 10_000,
      })
        // Whoever is using a connection that breaks hears of it from the next query.
        .on('connect', (client) => client.on('error', () => {}))
        .on('error', () => {})
    this.#pools = { host: pool('host'), plugins: pool('plugins'), migrations: pool('migrations') }
  }

  get reachable(): boolean {
    return this.#absence === undefined
  }

  async open(): Promise<void> {
    try {
      await this.#ping()
    } catch (cause) {
      const { host, pathname } = new URL(this.url)
      const message = `PostgreSQL at ${host}${pathname} cannot be used: ${describeThrown(cause)}`
      const hint = 'Check --database, that the server is running, and that the database exists.'
      throw new MortiseError('DATABASE_UNAVAILABLE', message, hint, { statusCode: 503 })
    }
    this.#schedule()
  }

  /** Hears when a host announces a change, and when the database is back. */
  watch(listener: () => void): void {
    this.#listeners.add(listener)
  }

  /** A connection on which plain table names mean those of `schema`. */
  async connect(name: PoolName, schema: string): Promise<Connection> {
    if (!this.reachable) throw databaseAway(this.#absence)
    const waitMs = this.#waitMs(name)
    const client = await this.#pools[name].connect().catch((cause) => {
      throw /^timeout exceeded/.test(cause?.message) ? databaseBusy(waitMs, cause) : databaseAway(cause)
    })
    const connection = new Connection(client, waitMs)
    const current = this.#schemas.get(client)
    if (current === schema) return connection
    try {
      const settings = current === undefined ? this.#settings(name) : []
      await connection.script(...settings, `set search_path = ${quoteName(schema)}`)
    } catch (thrown) {
      connection.spoiled = true
      connection.release()
      throw thrown
    }
    this.#schemas.set(client, schema)
    return connection
  }

  async close(): Promise<void> {
    if (this.#closed) return
    this.#closed = true
    this.#absence ??= new Error('the host has stopped')
    clearTimeout(this.#timer)
    await within(Promise.allSettled([this.#watcher, ...Object.values(this.#pools)].map((part) => part?.end())), 500)
    this.#sever()
  }

  #waitMs(name: PoolName): number {
    return name === 'migrations' ? this.#timing.migrationMs : this.#timing.transactionWaitMs
  }

  #settings(name: PoolName): string[] {
    const idleMs = ABANDONED_MS + (name === 'migrations' ? this.#timing.migrationMs : 0)
    return [
      `set lock_timeout = ${Math.ceil(this.#waitMs(name))}`,
      `set idle_in_transaction_session_timeout = ${Math.min(Math.ceil(idleMs), 2 ** 31 - 1)}`,
      `set default_transaction_isolation = 'read committed'`,
      'set tcp_keepalives_idle = 10; set tcp_keepalives_interval = 5; set tcp_keepalives_count = 3',
      // Ends a statement whose host has gone. Not every system that PostgreSQL runs on can.
      'do $$ begin set client_connection_check_interval = 1000; exception when others then null; end $$',
      `set client_min_messages = notice; set datestyle = iso; set timezone = 'UTC'`,
      // A write that has been acknowledged is on disk. Stricter settings stay as they are.
      `select set_config('synchronous_commit', 'on', false) where current_setting('synchronous_commit') = 'off'`,
    ]
  }

  #config(): pg.ClientConfig {
    const stream = () => {
      const socket = new Socket()
      this.#sockets.add(socket)
      return socket.once('close', () => this.#sockets.delete(socket))
    }
    return { connectionString: this.url, application_name: 'mortise', keepAlive: true, stream }
  }

  #sever(): void {
    for (const socket of this.#sockets) socket.destroy()
  }

  #schedule(): void {
    if (!this.#closed) this.#timer = setTimeout(() => this.#check(), this.reachable ? PING_MS : RETRY_MS)
  }

  async #check(): Promise<void> {
    try {
      await this.#ping()
      if (!this.reachable && !this.#closed) {
        this.#absence = undefined
        this.#log.info('the database is back')
        this.#tell()
      }
    } catch (thrown) {
      if (this.reachable) this.#log.error(`the database cannot be reached: ${describeThrown(thrown)}`)
      this.#absence = thrown
      this.#watcher = undefined
      // A server that has gone silent would leave running queries waiting for good.
      this.#sever()
    }
    this.#schedule()
  }

  async #ping(): Promise<void> {
    const asking = this.#watcher?.query('select 1').catch(() => this.#listen()) ?? this.#listen()
    // The second wait is for an answer that came while this process was too busy to read it.
    if (!(await within(asking, SILENCE_MS)) && !(await within(asking, 100))) throw new Error('it does not answer')
  }

  async #listen(): Promise<void> {
    if (this.#closed) return
    void this.#watcher?.end().catch(() => {})
    const client = new pg.Client(this.#config())
    client.on('error', () => {}).on('notification', () => this.#tell())
    await client.connect()
    // Other hosts tell by this name that this one is alive.
    await client.query(`listen ${CHANNEL}; set application_name = 'mortise ${this.#hostId}'`)
    this.#watcher = client
  }

  #tell(): void {
    for (const listener of this.#listeners) listener()
  }
}
