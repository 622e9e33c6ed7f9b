import { randomUUID } from 'node:crypto'
import { MortiseError } from '../problems/mortise-error.ts'
import { didYouMean } from '../problems/nearest.ts'
import type { HostDatabase, HostTables } from '../storage/host-database.ts'
import type { ChangeAccounts } from './account-change.ts'
import { hashPassword } from './passwords.ts'
import { checkedName, nameKey } from './user-names.ts'

export interface UserSummary {
  readonly id: string
  readonly name: string
  readonly roles: readonly string[]
  readonly disabled: boolean
  readonly createdAt: string
}

export interface NewUser {
  readonly name: string
  readonly password: string
  readonly roles?: readonly string[]
}

export interface UserChange {
  readonly password?: string
  readonly roles?: readonly string[]
  readonly disabled?: boolean
}

export function findUser(db: HostDatabase, name: string): Promise<HostTables['users'] | undefined> {
  // No name holds U+0000, and PostgreSQL refuses even to look for it.
  return db
    .selectFrom('users')
    .selectAll()
    .where('name_key', '=', name.includes('\0') ? '' : nameKey(name))
    .executeTakeFirst()
}

export async function requireUser(db: HostDatabase, name: string): Promise<HostTables['users']> {
  const user = await findUser(db, name)
  if (user) return user
  throw new MortiseError('USER_UNKNOWN', `there is no user "${name}"`, '"mortise user list" shows them.', {
    statusCode: 404,
  })
}

export class Users {
  readonly #db: HostDatabase
  readonly #change: ChangeAccounts

  constructor(db: HostDatabase, change: ChangeAccounts) {
    this.#db = db
    this.#change = change
  }

  async list(): Promise<UserSummary[]> {
    const roles = new Map<string, string[]>()
    for (const { user_id, role } of await this.#db.selectFrom('memberships').selectAll().orderBy('role').execute()) {
      roles.set(user_id, [...(roles.get(user_id) ?? []), role])
    }
    const users = await this.#db.selectFrom('users').selectAll().orderBy('name_key').execute()
    return users.map(({ id, name, disabled, created_at }) => ({
      id,
      name,
      roles: roles.get(id) ?? [],
      disabled: disabled !== 0,
      createdAt: created_at,
    }))
  }

  /** `precondition` runs in the same transaction, and may throw. */
  async add(user: NewUser, actor: string, precondition?: (db: HostDatabase) => Promise<void>): Promise<UserSummary> {
    const name = checkedName(user.name)
    const row = {
      id: randomUUID(),
      name,
      name_key: nameKey(name),
      password_hash: await hashPassword(user.password),
      disabled: 0,
    }
    return this.#change(actor, async (db, note) => {
      await precondition?.(db)
      const taken = await findUser(db, name)
      if (taken) {
        const hint = 'Choose another. Names that differ only in letter case count as one.'
        throw new MortiseError('NAME_TAKEN', `there is already a user "${taken.name}"`, hint, { statusCode: 409 })
      }
      const createdAt = new Date().toISOString()
      await db
        .insertInto('users')
        .values({ ...row, created_at: createdAt })
        .execute()
      const roles = await setRoles(db, row.id, user.roles ?? [])
      await note({ action: 'user.added', subject: name, detail: roles.join(', ') })
      return { id: row.id, name, roles, disabled: false, createdAt }
    })
  }

  /** A new password, or being disabled, ends the user's sessions, except the one to `keep`. */
  async update(name: string, { password, roles, disabled }: UserChange, actor: string, keep = ''): Promise<void> {
    const hash = password === undefined ? undefined : await hashPassword(password)
    await this.#change(actor, async (db, note) => {
      const { id, name: subject } = await requireUser(db, name)
      const row = db.updateTable('users').where('id', '=', id)
      if (hash !== undefined) {
        await row.set({ password_hash: hash }).execute()
        await note({ action: 'user.password-changed', subject })
      }
      if (disabled !== undefined) {
        await row.set({ disabled: Number(disabled) }).execute()
        await note({ action: disabled ? 'user.disabled' : 'user.enabled', subject })
      }
      if (roles)
        await note({ action: 'user.roles-changed', subject, detail: (await setRoles(db, id, roles)).join(', ') })
      if (hash !== undefined || disabled) {
        await db
          .deleteFrom('credentials')
          .where('user_id', '=', id)
          .where('kind', '=', 'session')
          .where('id', '!=', keep)
          .execute()
      }
    })
  }

  remove(name: string, actor: string): Promise<void> {
    return this.#change(actor, async (db, note) => {
      const user = await requireUser(db, name)
      await db.deleteFrom('users').where('id', '=', user.id).execute()
      await note({ action: 'user.removed', subject: user.name })
    })
  }
}

async function setRoles(db: HostDatabase, userId: string, given: readonly string[]): Promise<string[]> {
  const roles = [...new Set(given)].sort()
  const known = (await db.selectFrom('roles').select('name').orderBy('name').execute()).map(({ name }) => name)
  const stranger = roles.find((role) => !known.includes(role))
  if (stranger !== undefined) {
    const hint = `${didYouMean(stranger, known)}The roles are: ${known.join(', ')}.`
    throw new MortiseError('ROLE_UNKNOWN', `there is no role "${stranger}"`, hint, { statusCode: 400 })
  }
  await db.deleteFrom('memberships').where('user_id', '=', userId).execute()
  for (const role of roles) await db.insertInto('memberships').values({ user_id: userId, role }).execute()
  return roles
}
