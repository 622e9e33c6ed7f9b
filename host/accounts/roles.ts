import { HOST_ID, isMemberId, ownerOf, SLUG_PATTERN } from '../manifest/names.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { HostDatabase } from '../storage/host-database.ts'
import { ADMINISTRATOR_ROLE } from './access.ts'
import type { ChangeAccounts } from './account-change.ts'

export interface Role {
  readonly name: string
  readonly description: string
  readonly permissions: readonly string[]
}

export class Roles {
  readonly #db: HostDatabase
  readonly #change: ChangeAccounts

  constructor(db: HostDatabase, change: ChangeAccounts) {
    this.#db = db
    this.#change = change
  }

  async list(): Promise<Role[]> {
    const grants = await this.#db.selectFrom('grants').selectAll().orderBy('permission').execute()
    const roles = await this.#db.selectFrom('roles').selectAll().orderBy('name').execute()
    return roles.map((role) => ({
      ...role,
      permissions: grants.filter((grant) => grant.role === role.name).map(({ permission }) => permission),
    }))
  }

  /** Creates or replaces a role. It may grant a permission of a plugin that is away. */
  async save({ name, description, permissions }: Role, actor: string): Promise<void> {
    checkEditable(name)
    const unfit = permissions.find((permission) => !isMemberId(permission) || ownerOf(permission) === HOST_ID)
    if (unfit !== undefined) {
      const hint = `A permission is named like "customers.read". The host's own come only with the role "${ADMINISTRATOR_ROLE}".`
      throw new MortiseError('PERMISSION_INVALID', `a role cannot grant "${unfit}"`, hint, { statusCode: 400 })
    }
    await this.#change(actor, async (db, note) => {
      await db
        .insertInto('roles')
        .values({ name, description })
        .onConflict((conflict) => conflict.column('name').doUpdateSet({ description }))
        .execute()
      await db.deleteFrom('grants').where('role', '=', name).execute()
      for (const permission of new Set(permissions))
        await db.insertInto('grants').values({ role: name, permission }).execute()
      await note({ action: 'role.saved', subject: name, detail: permissions.join(', ') })
    })
  }

  async remove(name: string, actor: string): Promise<void> {
    checkEditable(name)
    await this.#change(actor, async (db, note) => {
      const { numDeletedRows } = await db.deleteFrom('roles').where('name', '=', name).executeTakeFirst()
      if (numDeletedRows === 0n)
        throw new MortiseError('ROLE_UNKNOWN', `there is no role "${name}"`, '"mortise role list" shows them.', {
          statusCode: 404,
        })
      await note({ action: 'role.removed', subject: name })
    })
  }
}

function checkEditable(name: string): void {
  if (name === ADMINISTRATOR_ROLE) {
    throw new MortiseError('ROLE_BUILT_IN', `the role "${name}" cannot be changed`, 'Make another role instead.', {
      statusCode: 409,
    })
  }
  if (SLUG_PATTERN.test(name)) return
  const message = "a role's name must be at most 64 lower-case letters, digits and hyphens"
  throw new MortiseError('NAME_INVALID', message, 'For example: sales-team', { statusCode: 400 })
}
