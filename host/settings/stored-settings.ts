import type { AuditLog, AuditNote } from '../accounts/audit-log.ts'
import { coalesce } from '../runtime/coalesce.ts'
import type { HostDatabase } from '../storage/host-database.ts'
import type { Peers } from '../storage/peers.ts'

/** The values that were set through the API. All are kept in memory, so that a plugin can start without a query. */
export class StoredSettings {
  readonly #db: HostDatabase
  readonly #audit: AuditLog
  readonly #peers: Peers
  #values = new Map<string, Map<string, unknown>>()

  constructor(db: HostDatabase, audit: AuditLog, peers: Peers) {
    this.#peers = peers
    this.#db = db
    this.#audit = audit
  }

  readonly load: () => Promise<void> = coalesce(async () => {
    const values = new Map<string, Map<string, unknown>>()
    for (const { plugin, key, value } of await this.#db.selectFrom('settings').selectAll().execute()) {
      values.set(plugin, (values.get(plugin) ?? new Map()).set(key, JSON.parse(value)))
    }
    this.#values = values
  })

  of(plugin: string): ReadonlyMap<string, unknown> {
    return this.#values.get(plugin) ?? new Map()
  }

  /** A null removes the stored value. */
  async save(plugin: string, changes: Readonly<Record<string, unknown>>, note: AuditNote): Promise<void> {
    const everywhere = await this.#db.transaction().execute(async (db) => {
      for (const [key, value] of Object.entries(changes)) {
        await db.deleteFrom('settings').where('plugin', '=', plugin).where('key', '=', key).execute()
        if (value !== null)
          await db
            .insertInto('settings')
            .values({ plugin, key, value: JSON.stringify(value) })
            .execute()
      }
      await this.#audit.recordIn(db, note)
      return this.#peers.announce(db, 'settings')
    })
    await Promise.all([this.load(), everywhere()])
  }
}
