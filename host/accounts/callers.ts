import type { User } from '../../plugin-sdk/index.ts'
import { coalesce } from '../runtime/coalesce.ts'
import type { HostDatabase } from '../storage/host-database.ts'
import type { Peers } from '../storage/peers.ts'
import { ADMINISTRATOR_ROLE, type Caller } from './access.ts'

interface Rights {
  readonly administrator: boolean
  readonly permissions: ReadonlySet<string>
}

/** The holder of one session or token. It is live: it follows every change to the account. */
class CredentialHolder implements Caller {
  readonly id: string
  readonly name: string
  readonly credential: NonNullable<Caller['credential']>
  readonly #expiresAt: number
  readonly #rights: () => Rights | undefined

  constructor(
    user: Pick<User, 'id' | 'name'>,
    credential: CredentialHolder['credential'],
    expiresAt: number,
    rights: () => Rights | undefined,
  ) {
    this.id = user.id
    this.name = user.name
    this.credential = credential
    this.#expiresAt = expiresAt
    this.#rights = rights
  }

  get active(): boolean {
    return this.#rights() !== undefined && Date.now() < this.#expiresAt
  }

  get permissions(): Caller['permissions'] {
    const rights = this.#rights()
    return rights?.administrator ? 'all' : [...(rights?.permissions ?? [])]
  }

  readonly can = (permission: string): boolean => {
    const rights = this.#rights()
    return this.active && rights !== undefined && (rights.administrator || rights.permissions.has(permission))
  }

  toJSON(): object {
    return { id: this.id, name: this.name }
  }
}

/** Knows who holds each session and token in use, so that a request costs no query. */
export class Callers {
  readonly #db: HostDatabase
  readonly #peers: Peers
  readonly #known = new Map<string, { readonly caller: Caller; rights: Rights | undefined }>()
  readonly #listeners = new Set<() => void>()
  #revision = 0

  constructor(db: HostDatabase, peers: Peers) {
    this.#db = db
    this.#peers = peers
  }

  /** False when another host may have revoked a credential without this one hearing of it. */
  get upToDate(): boolean {
    return this.#peers.inTouch
  }

  find(digest: string): Caller | undefined | Promise<Caller | undefined> {
    const caller = this.#known.get(digest)?.caller
    if (caller) return caller.active ? caller : undefined
    return this.#load(digest)
  }

  /** Hears of every change to what anyone may do. */
  watch(listener: () => void): () => void {
    this.#listeners.add(listener)
    return () => this.#listeners.delete(listener)
  }

  /** Brings every known caller up to date. A change to accounts is not complete until this is. */
  readonly refresh: () => Promise<void> = coalesce(async () => {
    this.#revision++
    const known = [...this.#known]
    const found = await this.#read(known.map(([digest]) => digest))
    for (const [digest, entry] of known) {
      entry.rights = found.get(digest)?.rights
      if (!entry.caller.active) this.#known.delete(digest)
    }
    for (const listener of this.#listeners) listener()
  })

  async #load(digest: string): Promise<Caller | undefined> {
    const revision = this.#revision
    const row = (await this.#read([digest])).get(digest)
    // What was read may be older than a change that has just been announced.
    if (revision !== this.#revision || this.#known.has(digest)) return this.find(digest)
    if (!row) return undefined
    const expiresAt = row.expires_at === null ? Infinity : Date.parse(row.expires_at)
    const caller = new CredentialHolder(
      { id: row.user_id, name: row.name },
      { id: row.id, kind: row.kind },
      expiresAt,
      () => entry.rights,
    )
    const entry: { caller: Caller; rights: Rights | undefined } = { caller, rights: row.rights }
    this.#known.set(digest, entry)
    return caller.active ? caller : undefined
  }

  async #read(digests: readonly string[]) {
    const rows = []
    for (let start = 0; start < digests.length; start += 1000) {
      rows.push(
        await this.#db
          .selectFrom('credentials')
          .innerJoin('users', 'users.id', 'credentials.user_id')
          .leftJoin('memberships', 'memberships.user_id', 'users.id')
          .leftJoin('grants', 'grants.role', 'memberships.role')
          .select([
            'credentials.id',
            'digest',
            'kind',
            'expires_at',
            'credentials.user_id',
            'users.name',
            'memberships.role',
            'permission',
          ])
          .where('digest', 'in', digests.slice(start, start + 1000))
          .where('disabled', '=', 0)
          .execute(),
      )
    }
    const found = new Map<
      string,
      (typeof rows)[number][number] & { rights: { administrator: boolean; permissions: Set<string> } }
    >()
    for (const row of rows.flat()) {
      const holder = found.get(row.digest) ?? {
        ...row,
        rights: { administrator: false, permissions: new Set<string>() },
      }
      found.set(row.digest, holder)
      if (row.role === ADMINISTRATOR_ROLE) holder.rights.administrator = true
      if (row.permission !== null) holder.rights.permissions.add(row.permission)
    }
    return found
  }
}
