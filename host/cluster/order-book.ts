import { randomUUID } from 'node:crypto'
import { createWriteStream } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import semver from 'semver'
import { MortiseError } from '../problems/mortise-error.ts'
import type { HostDatabase } from '../storage/host-database.ts'
import type { Peers } from '../storage/peers.ts'
import { secondsAgo } from './membership.ts'

const WAITING_MINUTES = 15
const MOST_WAITING = 8
const PART_BYTES = 1024 * 1024

/** For each kind of order, the earlier ones for the same plugin that it makes pointless. */
const REPLACES = {
  enable: ['enable', 'disable'],
  disable: ['enable', 'disable'],
  reload: ['reload'],
  force: ['force'],
  rollback: ['rollback', 'unpin', 'force'],
  unpin: ['rollback', 'unpin'],
  upload: ['upload', 'remove', 'rollback', 'unpin', 'force', 'reload'],
  remove: ['upload', 'remove', 'rollback', 'unpin', 'force', 'reload', 'enable', 'disable'],
} as const

export type OrderKind = keyof typeof REPLACES

/** Something that an operator has asked of every host. */
export interface Order {
  readonly id: string
  readonly plugin: string
  readonly kind: OrderKind
  readonly at: string
  readonly actor: string
  readonly hash?: string
  /** The plugin's highest version at the time. A host that was away and holds a higher one has been deployed to since. */
  readonly ceiling?: string
  readonly force?: boolean
}

export type NewOrder = Omit<Order, 'id' | 'at'> & { readonly id?: string }

export function highest(versions: readonly (string | null | undefined)[]): string | undefined {
  return semver.rsort(versions.flatMap((version) => semver.valid(version) ?? []))[0]
}

/** The standing orders and the zips that go with them. A zip that is no order yet is `waiting`, or `taken`. */
export class OrderBook {
  readonly #db: HostDatabase
  readonly #peers: Peers

  constructor(db: HostDatabase, peers: Peers) {
    this.#db = db
    this.#peers = peers
  }

  /** Oldest first. */
  async list(): Promise<Order[]> {
    const orders = this.#db.selectFrom('orders').selectAll().where('kind', 'in', Object.keys(REPLACES))
    const rows = await orders.orderBy('at').orderBy('id').execute()
    return rows.map(({ detail, ...row }) => ({ ...JSON.parse(detail), ...row }))
  }

  /** A `trial` leaves the orders that it replaces, so that it can be withdrawn. `everywhere` waits for the hosts. */
  give(order: NewOrder, trial = false): Promise<{ given: Order; everywhere(): Promise<void> }> {
    const { id = randomUUID(), plugin, kind, actor, ...rest } = order
    return this.#db.transaction().execute(async (db) => {
      const earlier = await db.selectFrom('orders').selectAll().where('plugin', '=', plugin).execute()
      const replaced = earlier.filter((row) => row.id !== id && REPLACES[kind].some((other) => other === row.kind))
      const ceiling = highest([rest.ceiling, ...replaced.map(({ detail }) => JSON.parse(detail).ceiling)])
      const row = { plugin, kind, actor, at: secondsAgo(0), detail: JSON.stringify({ ...rest, ceiling }) }
      const { at } = await db
        .insertInto('orders')
        .values({ id, ...row })
        .onConflict((conflict) => conflict.column('id').doUpdateSet(row))
        .returning('at')
        .executeTakeFirstOrThrow()
      if (!trial) for (const old of replaced) await db.deleteFrom('orders').where('id', '=', old.id).execute()
      return { given: { ...order, id, at, ceiling }, everywhere: await this.#peers.announce(db, 'plugins') }
    })
  }

  async forget(id: string): Promise<void> {
    await this.#db.deleteFrom('orders').where('id', '=', id).execute()
  }

  /** Saves a zip in parts, so that neither a query nor the lock that it holds is long. It is then `taken`. */
  async store(
    id: string,
    plugin: string,
    actor: string,
    zip: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  ): Promise<void> {
    const orders = this.#db.deleteFrom('orders')
    const latest = this.#db.selectFrom('orders').select('id').where('kind', '=', 'waiting').orderBy('at', 'desc')
    await orders
      .where('kind', '=', 'waiting')
      .where('id', 'not in', latest.limit(MOST_WAITING - 1))
      .execute()
    await orders
      .where('kind', 'in', ['waiting', 'taken'])
      .where('at', '<', secondsAgo(WAITING_MINUTES * 120))
      .execute()
    await this.#db
      .insertInto('orders')
      .values({ id, plugin, actor, kind: 'taken', at: secondsAgo(0), detail: '{}' })
      .execute()

    let [part, size] = [0, 0]
    const chunks: Uint8Array[] = []
    const flush = () =>
      this.#db
        .insertInto('archives')
        .values({ order_id: id, part: part++, bytes: Buffer.concat(chunks.splice(0)) })
        .execute()
    for await (const chunk of zip) {
      chunks.push(chunk)
      size += chunk.length
      if (size >= (part + 1) * PART_BYTES) await flush()
    }
    await flush()
  }

  /** Claims a waiting upload, so that only one host installs or discards it. Gives the plugin's id. */
  async take(id: string): Promise<string> {
    const fresh = secondsAgo(WAITING_MINUTES * 60)
    const claim = this.#db.updateTable('orders').set({ kind: 'taken' }).where('kind', '=', 'waiting')
    const row = await claim.where('id', '=', id).where('at', '>', fresh).returning('plugin').executeTakeFirst()
    if (row) return row.plugin
    if (
      await this.#db
        .selectFrom('orders')
        .select('id')
        .where('id', '=', id)
        .where('kind', '=', 'taken')
        .executeTakeFirst()
    )
      throw new MortiseError('UPLOAD_BUSY', 'the upload is being installed', 'Wait for that to end.', {
        statusCode: 409,
      })
    const hint = `Upload the zip again. One is kept for ${WAITING_MINUTES} minutes, and only the latest ${MOST_WAITING}.`
    throw new MortiseError('UPLOAD_UNKNOWN', 'there is no such upload', hint, { statusCode: 404 })
  }

  /** Lets an upload wait for a decision. That withdraws a trial, too. */
  async release(id: string): Promise<void> {
    await this.#db.updateTable('orders').set({ kind: 'waiting' }).where('id', '=', id).execute()
  }

  fetch(id: string, file: string): Promise<void> {
    const parts = this.#db.selectFrom('archives').select('bytes').where('order_id', '=', id)
    async function* read() {
      for (let part = 0; ; part++) {
        const row = await parts.where('part', '=', part).executeTakeFirst()
        if (!row) return
        yield row.bytes
      }
    }
    return pipeline(read, createWriteStream(file, { mode: 0o600 }))
  }
}
