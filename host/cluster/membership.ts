import { setTimeout as sleep } from 'node:timers/promises'
import { sql } from 'kysely'
import type { Logger } from 'pino'
import { HOST_VERSION } from '../package-info.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'
import { coalesce } from '../runtime/coalesce.ts'
import { within } from '../runtime/within.ts'
import type { HostDatabase } from '../storage/host-database.ts'
import type { HostReport, Peers, PluginReport, Topic } from '../storage/peers.ts'
import { CHANNEL, type PostgresServer } from '../storage/postgres/server.ts'
import type { Standing } from './standing.ts'

const BEAT_MS = 2000
const GONE_SECONDS = 15
const FORGOTTEN_SECONDS = 3600
/** How long a host that cannot reach the database goes on trusting the sessions and tokens that it knows. */
const TRUST_MS = 30_000
/** How long a change waits for a host that is slow to take it up. That host still does so when it can. */
const PATIENCE_MS: Record<Topic, number> = { accounts: 3000, settings: 3000, plugins: 20_000, data: 3000 }

/** By the database's clock, so that the hosts' clocks need not agree. */
export function secondsAgo(seconds: number): ReturnType<typeof sql<string>> {
  return sql<string>`to_char((clock_timestamp() - ${seconds} * interval '1 second') at time zone 'utc', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')`
}

/** `using` is the hash of a build that still has the plugin's data in use. */
export type SharedReport = PluginReport & { readonly using?: string }

export interface Member extends HostReport {
  readonly plugins: readonly SharedReport[]
  /** It has yet to carry out the latest order. */
  readonly behind: boolean
}

/**
 * This host's place among those that share a database. Each topic has a revision, raised in the transaction that
 * changes it. A notification is only a reason to look at them sooner, so a host that misses one misses nothing.
 */
export class Membership implements Peers {
  readonly #db: HostDatabase
  readonly #server: PostgresServer
  readonly #standing: Standing
  readonly #log: Logger
  readonly #followers = new Map<Topic, () => Promise<void>>()
  readonly #applied: Partial<Record<Topic, number>> = {}
  #latest: Partial<Record<string, number>> = {}
  #self: { readonly setupDigest: string; plugins(): readonly SharedReport[] } | undefined
  #reported: string | undefined
  #inTouchAt = performance.now()
  #superseded = false
  #timer: NodeJS.Timeout | undefined

  constructor(db: HostDatabase, server: PostgresServer, standing: Standing, log: Logger) {
    this.#db = db
    this.#server = server
    this.#standing = standing
    this.#log = log
    standing.require(() => {
      if (!server.reachable) return 'the database cannot be reached'
      if (this.#superseded) return 'a newer Mortise has migrated the database'
      return this.inTouch ? undefined : 'the database does not answer in time'
    })
  }

  get inTouch(): boolean {
    return performance.now() - this.#inTouchAt < TRUST_MS
  }

  /** Runs `apply` now, and after each change to the topic. If it fails, it is run again at the next beat. */
  async follow(topic: Topic, apply: () => Promise<void>): Promise<void> {
    const follower = coalesce(async () => {
      const revision = this.#latest[topic] ?? 0
      if (this.#applied[topic] === revision) return
      await apply()
      this.#applied[topic] = revision
      this.reportSoon()
    })
    this.#followers.set(topic, follower)
    await this.#look()
    await follower()
  }

  async join(setupDigest: string, plugins: () => readonly SharedReport[]): Promise<void> {
    this.#self = { setupDigest, plugins }
    await this.#db.deleteFrom('hosts').where('seen_at', '<', secondsAgo(FORGOTTEN_SECONDS)).execute()
    await this.report()
    this.#server.watch(() => this.#catchUp())
    this.#timer = setInterval(() => {
      this.#catchUp()
      this.reportSoon()
    }, BEAT_MS).unref()
  }

  async leave(): Promise<void> {
    clearInterval(this.#timer)
    if (!this.#self) return
    this.#self = undefined
    const leaving = this.report().then(() => this.#db.deleteFrom('hosts').where('id', '=', this.#standing.id).execute())
    await within(leaving, 500).catch(() => {})
  }

  readonly report: () => Promise<void> = coalesce(async () => {
    if (!this.#self) return
    const { id, name } = this.#standing
    const plugins = JSON.stringify(this.#self.plugins())
    const beat = { name, seen_at: secondsAgo(0), applied: JSON.stringify(this.#applied) }
    const unchanged = plugins === this.#reported
    this.#reported = undefined
    const updated = unchanged && (await this.#db.updateTable('hosts').set(beat).where('id', '=', id).executeTakeFirst())
    if (!updated || updated.numUpdatedRows === 0n) {
      await this.#db
        .insertInto('hosts')
        .values({ ...beat, id, plugins, mortise: HOST_VERSION, setup_digest: this.#self?.setupDigest ?? '' })
        .onConflict((conflict) => conflict.column('id').doUpdateSet({ ...beat, plugins }))
        .execute()
    }
    this.#reported = plugins
  })

  reportSoon(): void {
    this.report().catch((thrown) => this.#failed(thrown))
  }

  async announce(transaction: HostDatabase, topic: Topic): Promise<() => Promise<void>> {
    const { revision } = await transaction
      .insertInto('changes')
      .values({ topic, revision: 1 })
      .onConflict((conflict) => conflict.column('topic').doUpdateSet({ revision: sql`changes.revision + 1` }))
      .returning('revision')
      .executeTakeFirstOrThrow()
    await sql.raw(`notify ${CHANNEL}`).execute(transaction)
    return async () => {
      const deadline = performance.now() + PATIENCE_MS[topic]
      for (let pause = 5; performance.now() < deadline; pause = Math.min(pause * 2, 100)) {
        // The change is saved, so it is no failure if the database goes away now.
        if (!(await this.#anyBehind(topic, revision).catch(() => false))) return
        await sleep(pause)
      }
      this.#log.warn(`a change to ${topic} is saved, but some hosts have not yet taken it up`)
    }
  }

  /** Hosts that are still starting do not count. */
  async #anyBehind(topic: Topic, revision: number): Promise<boolean> {
    const rows = await this.#live().select('applied').execute()
    return rows.some(({ applied }) => (JSON.parse(applied)[topic] ?? revision) < revision)
  }

  async members(): Promise<Member[]> {
    const rows = await this.#live().select(['id', 'name', 'mortise', 'seen_at', 'plugins', 'applied']).execute()
    return rows.map(({ id, name, mortise, seen_at, plugins, applied }) => {
      const behind = JSON.parse(applied).plugins < (this.#latest.plugins ?? 0)
      return { id, name, self: false, mortise, seenAt: seen_at, plugins: JSON.parse(plugins), behind }
    })
  }

  async others(): Promise<HostReport[]> {
    return (await this.members()).map(({ behind: _, ...member }) => ({
      ...member,
      plugins: member.plugins.map(({ id, version, hash, state }) => ({ id, version, hash, state })),
    }))
  }

  async knowSetupKey(digest: string): Promise<boolean> {
    return (await this.#live().select('id').where('setup_digest', '=', digest).execute()).length > 0
  }

  /** A host that is killed loses its connection at once, and one that is frozen or cut off stops beating. */
  #live() {
    return this.#db
      .selectFrom('hosts')
      .where('id', '!=', this.#standing.id)
      .where('seen_at', '>', secondsAgo(GONE_SECONDS))
      .where(sql`'mortise ' || id`, 'in', sql`(select application_name from pg_stat_activity)`)
  }

  readonly #look = coalesce(async () => {
    const rows = await this.#db.selectFrom('changes').selectAll().execute()
    this.#latest = Object.fromEntries(rows.map(({ topic, revision }) => [topic, revision]))
  })

  /** Topics go side by side, so that a slow upgrade does not hold up a revocation. */
  #catchUp(): void {
    if (!this.#self || !this.#server.reachable) return
    const asked = performance.now()
    const looking = this.#look()
    for (const [topic, follower] of this.#followers) {
      looking
        .then(() => this.#self && follower())
        .then(() => {
          if (topic === 'accounts') this.#inTouchAt = Math.max(this.#inTouchAt, asked)
        })
        .catch((thrown) => this.#failed(thrown))
    }
  }

  #failed(thrown: unknown): void {
    const code = codeOf(thrown)
    if (!this.#self || code === 'DATABASE_UNAVAILABLE' || (code === 'DATA_TOO_NEW' && this.#superseded)) return
    this.#superseded ||= code === 'DATA_TOO_NEW'
    this.#log.error(`this host cannot keep in step with the others: ${describeThrown(thrown)}`)
  }
}
