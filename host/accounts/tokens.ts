import { MortiseError } from '../problems/mortise-error.ts'
import type { HostDatabase } from '../storage/host-database.ts'
import type { ChangeAccounts } from './account-change.ts'
import { issueCredential } from './credentials.ts'
import { requireUser } from './users.ts'

export interface TokenSummary {
  readonly id: string
  readonly name: string
  readonly user: string
  readonly createdAt: string
  readonly expiresAt: string | null
}

export interface NewToken {
  readonly user: string
  readonly name: string
  readonly expiresInDays?: number
}

/** API tokens. Each acts as its user, with the rights that the user has at the time. */
export class Tokens {
  readonly #db: HostDatabase
  readonly #change: ChangeAccounts

  constructor(db: HostDatabase, change: ChangeAccounts) {
    this.#db = db
    this.#change = change
  }

  /** Everyone's, or those of the user with this id. */
  list(ownerId?: string): Promise<TokenSummary[]> {
    return tokensOf(this.#db, ownerId).orderBy('credentials.created_at').execute()
  }

  create({ user: userName, name, expiresInDays }: NewToken, actor: string): Promise<TokenSummary & { token: string }> {
    return this.#change(actor, async (db, note) => {
      const user = await requireUser(db, userName)
      const { secret, row } = await issueCredential(
        db,
        { kind: 'token', user_id: user.id, name },
        expiresInDays && expiresInDays * 86_400_000,
      )
      await note({ action: 'token.created', subject: user.name, detail: name })
      return { id: row.id, name, user: user.name, createdAt: row.created_at, expiresAt: row.expires_at, token: secret }
    })
  }

  revoke(id: string, actor: string, ownerId?: string): Promise<void> {
    return this.#change(actor, async (db, note) => {
      const token = await tokensOf(db, ownerId).where('credentials.id', '=', id).executeTakeFirst()
      if (!token)
        throw new MortiseError('TOKEN_UNKNOWN', 'there is no such token', 'Give an id from the list of tokens.', {
          statusCode: 404,
        })
      await db.deleteFrom('credentials').where('id', '=', id).execute()
      await note({ action: 'token.revoked', subject: token.user, detail: token.name })
    })
  }
}

function tokensOf(db: HostDatabase, ownerId: string | undefined) {
  const tokens = db
    .selectFrom('credentials')
    .innerJoin('users', 'users.id', 'credentials.user_id')
    .select([
      'credentials.id',
      'credentials.name',
      'users.name as user',
      'credentials.created_at as createdAt',
      'expires_at as expiresAt',
    ])
    .where('kind', '=', 'token')
  return ownerId === undefined ? tokens : tokens.where('user_id', '=', ownerId)
}
