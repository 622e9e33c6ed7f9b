import type { User } from '../../../plugin-sdk/index.ts'
import type { Caller } from '../../accounts/access.ts'
import type { UserRecord } from '../protocol.ts'

/** The host's callers, as the child knows them. Each follows the latest record of it. */
export class RemoteUsers {
  readonly #byKey = new Map<number, { record: UserRecord; readonly caller: Caller }>()
  readonly #byUser = new WeakMap<User, { readonly record: UserRecord }>()

  userOf(record: UserRecord): Caller {
    const known = this.#byKey.get(record.key)
    // A request and a change come by different ways, so either may be the later.
    if (known && record.revision > known.record.revision) known.record = record
    if (!record.active) this.#byKey.delete(record.key)
    if (known) return known.caller

    const { id, name } = record
    const caller: Caller & { toJSON(): object } = {
      id,
      name,
      get active() {
        return entry.record.active
      },
      get permissions() {
        return entry.record.permissions
      },
      can: (permission) => caller.active && (caller.permissions === 'all' || caller.permissions.includes(permission)),
      toJSON: () => ({ id, name }),
    }
    const entry = { record, caller }
    if (record.active) this.#byKey.set(record.key, entry)
    this.#byUser.set(caller, entry)
    return caller
  }

  recordOf(user: User): UserRecord {
    return this.#byUser.get(user)?.record as UserRecord
  }
}
