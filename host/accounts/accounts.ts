import type { Logger } from 'pino'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown } from '../problems/thrown.ts'
import type { HostDatabase } from '../storage/host-database.ts'
import { NO_PEERS, type Peers } from '../storage/peers.ts'
import { ADMINISTRATOR_ROLE } from './access.ts'
import { createAccountChanger, hasAdministrator } from './account-change.ts'
import { AuditLog } from './audit-log.ts'
import { Callers } from './callers.ts'
import { Roles } from './roles.ts'
import { digestOf, newSecret } from './secrets.ts'
import { Sessions } from './sessions.ts'
import { SignInLimit } from './sign-in-limit.ts'
import { Tokens } from './tokens.ts'
import { type NewUser, Users } from './users.ts'

const LONGEST_SWEEP_MS = 60_000

export class Accounts {
  readonly audit: AuditLog
  readonly callers: Callers
  readonly users: Users
  readonly roles: Roles
  readonly tokens: Tokens
  readonly sessions: Sessions
  readonly #db: HostDatabase
  readonly #peers: Peers
  readonly #setupKey = newSecret()
  readonly #sweeper: NodeJS.Timeout
  #sweeping: Promise<void> | undefined

  constructor(db: HostDatabase, log: Logger, sessionMs: number, peers: Peers) {
    this.#db = db
    this.#peers = peers
    this.audit = new AuditLog(db, log)
    this.callers = new Callers(db, peers)
    const change = createAccountChanger(db, this.audit, this.callers, peers)
    this.users = new Users(db, change)
    this.roles = new Roles(db, change)
    this.tokens = new Tokens(db, change)
    const limit = new SignInLimit(peers === NO_PEERS ? undefined : db)
    this.sessions = new Sessions(db, change, this.audit, sessionMs, limit)
    // Requests notice an expiry by themselves. This is for sockets that stay open, and for the tables.
    const sweep = () => {
      this.#sweeping = this.#sweep().catch((thrown) =>
        log.warn(`expired sessions were not swept: ${describeThrown(thrown)}`),
      )
    }
    this.#sweeper = setInterval(sweep, Math.min(LONGEST_SWEEP_MS, sessionMs)).unref()
  }

  get setupDigest(): string {
    return digestOf(this.#setupKey)
  }

  /** The path that creates the first administrator, while there is none. It is new at each start. */
  async setupPath(): Promise<string | undefined> {
    return (await hasAdministrator(this.#db)) ? undefined : `/setup?key=${this.#setupKey}`
  }

  async setUp(key: string, user: Omit<NewUser, 'roles'>): Promise<void> {
    const hint = 'Use the link that "mortise serve" printed at its last start, or run "mortise user add NAME --admin".'
    const refusal = new MortiseError('SETUP_REFUSED', 'this set-up link is not valid, or has been used', hint, {
      statusCode: 403,
    })
    if (digestOf(key) !== this.setupDigest && !(await this.#peers.knowSetupKey(digestOf(key)))) throw refusal
    await this.users.add({ ...user, roles: [ADMINISTRATOR_ROLE] }, '(set-up link)', async (db) => {
      if (await hasAdministrator(db)) throw refusal
    })
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper)
    await this.#sweeping
    await this.audit.flush()
  }

  async #sweep(): Promise<void> {
    await this.callers.refresh()
    await this.sessions.prune()
    await this.sessions.limit.prune()
    await this.audit.flush()
    await this.audit.prune()
  }
}
