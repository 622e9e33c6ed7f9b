import { randomBytes } from 'node:crypto'
import type { Logger } from 'pino'
import { describeThrown } from '../problems/thrown.ts'
import type { HostDatabase } from '../storage/host-database.ts'

export interface AuditEntry {
  /** Sorts in the order of writing. */
  readonly id: string
  readonly at: string
  readonly actor: string
  readonly action: string
  readonly subject: string
  readonly detail: string
}

export type AuditNote = Pick<AuditEntry, 'actor' | 'action' | 'subject'> & { readonly detail?: string }

const KEPT_DAYS = 400
const MOST_UNSAVED = 10_000
const ROWS_PER_INSERT = 500

/** Who did what, and when. */
export class AuditLog {
  readonly #db: HostDatabase
  readonly #log: Logger
  readonly #writer = randomBytes(4).toString('hex')
  #count = 0
  #unsaved: AuditEntry[] = []
  #saving: Promise<void> = Promise.resolve()
  #scheduled: NodeJS.Timeout | undefined

  constructor(db: HostDatabase, log: Logger) {
    this.#db = db
    this.#log = log
  }

  /** For a change to accounts or settings, which is saved with its entry or not at all. */
  async recordIn(transaction: HostDatabase, note: AuditNote): Promise<void> {
    await transaction.insertInto('audit').values(this.#entry(note)).execute()
  }

  /** For what has happened already. It is saved soon, with others. */
  record(note: AuditNote): void {
    if (this.#unsaved.push(this.#entry(note)) > MOST_UNSAVED) this.#unsaved.shift()
    this.#scheduled ??= setTimeout(() => this.flush(), 10)
  }

  /** What cannot be saved is kept for the next time. */
  flush(): Promise<void> {
    clearTimeout(this.#scheduled)
    this.#scheduled = undefined
    this.#saving = this.#saving.then(async () => {
      while (this.#unsaved.length > 0) {
        const entries = this.#unsaved.splice(0, ROWS_PER_INSERT)
        try {
          // A write whose answer was lost may have been saved all the same.
          await this.#db
            .insertInto('audit')
            .values(entries)
            .onConflict((conflict) => conflict.doNothing())
            .execute()
        } catch (thrown) {
          this.#unsaved = [...entries, ...this.#unsaved].slice(-MOST_UNSAVED)
          return this.#log.error(`the audit log cannot be written: ${describeThrown(thrown)}`)
        }
      }
    })
    return this.#saving
  }

  /** Newest first. `before` is an entry's id. */
  async list({ before, limit = 200 }: { before?: string; limit?: number } = {}): Promise<AuditEntry[]> {
    await this.flush()
    const entries = this.#db.selectFrom('audit').selectAll().orderBy('id', 'desc').limit(limit)
    return (before === undefined ? entries : entries.where('id', '<', before)).execute()
  }

  async prune(): Promise<void> {
    const oldest = new Date(Date.now() - KEPT_DAYS * 86_400_000).toISOString()
    await this.#db.deleteFrom('audit').where('id', '<', oldest).execute()
  }

  #entry({ actor, action, subject, detail = '' }: AuditNote): AuditEntry {
    // PostgreSQL cannot hold U+0000, and an entry that it refused would keep all later ones waiting.
    const storable = (text: string) => text.replaceAll('\0', '\ufffd')
    const at = new Date().toISOString()
    return {
      id: `${at}-${this.#writer}-${String(++this.#count).padStart(10, '0')}`,
      at,
      action,
      actor: storable(actor),
      subject: storable(subject),
      detail: storable(detail),
    }
  }
}
