import { MortiseError } from '../problems/mortise-error.ts'
import type { HostDatabase, HostTables } from '../storage/host-database.ts'
import type { Caller } from './access.ts'
import type { ChangeAccounts } from './account-change.ts'
import type { AuditLog } from './audit-log.ts'
import { issueCredential } from './credentials.ts'
import { verifyPassword } from './passwords.ts'
import type { SignInLimit } from './sign-in-limit.ts'
import { findUser } from './users.ts'

export interface Attempt {
  readonly name: string
  readonly password: string
  readonly address: string
}

export class Sessions {
  readonly limit: SignInLimit
  readonly lifetimeMs: number
  readonly #db: HostDatabase
  readonly #change: ChangeAccounts
  readonly #audit: AuditLog

  constructor(db: HostDatabase, change: ChangeAccounts, audit: AuditLog, lifetimeMs: number, limit: SignInLimit) {
    this.limit = limit
    this.#db = db
    this.#change = change
    this.#audit = audit
    this.lifetimeMs = lifetimeMs
  }

  /** A wrong name, a wrong password and a disabled user all get the same answer, after the same work. */
  async verify({ name, password, address }: Attempt): Promise<HostTables['users']> {
    const user = await findUser(this.#db, name)
    const forgive = await this.limit.count(name, address, user?.password_hash)
    if ((await verifyPassword(user?.password_hash, password)) && user?.disabled === 0) {
      await forgive()
      return user
    }
    // People type their password into the name field, so a name that is nobody's is not recorded.
    this.#audit.record({
      actor: '(anonymous)',
      action: 'session.refused',
      subject: user?.name ?? '(unknown name)',
      detail: address,
    })
    throw refused()
  }

  async signIn(attempt: Attempt): Promise<{ secret: string; user: { id: string; name: string } }> {
    const { id, name, password_hash } = await this.verify(attempt)
    return this.#db.transaction().execute(async (db) => {
      // Checking a password takes a while, and it may have been changed meanwhile.
      const now = await findUser(db, name)
      if (now?.password_hash !== password_hash || now.disabled) throw refused()
      await this.#audit.recordIn(db, { actor: name, action: 'session.started', subject: name, detail: attempt.address })
      const { secret } = await issueCredential(db, { kind: 'session', user_id: id, name: '' }, this.lifetimeMs)
      return { secret, user: { id, name } }
    })
  }

  async signOut({ credential, name }: Caller): Promise<void> {
    if (credential?.kind !== 'session') return
    await this.#change(name, async (db, note) => {
      await db.deleteFrom('credentials').where('id', '=', credential.id).execute()
      await note({ action: 'session.ended', subject: name })
    })
  }

  async prune(): Promise<void> {
    await this.#db
      .deleteFrom('credentials')
      .where('kind', '=', 'session')
      .where('expires_at', '<', new Date().toISOString())
      .execute()
  }
}

function refused(): MortiseError {
  const hint = 'Try again, or ask an administrator to reset your password.'
  return new MortiseError('SIGN_IN_REFUSED', 'the name or the password is wrong', hint, { statusCode: 401 })
}
