import type { Caller } from '../../accounts/access.ts'
import type { UserRecord } from '../protocol.ts'

/** The users that one child has been told of, so that it can be told when their rights change. */
export class UserRecords {
  readonly #records = new Map<Caller, UserRecord>()
  readonly #callers = new Map<number, Caller>()
  #count = 0

  recordOf(caller: Caller): UserRecord {
    const record = this.#records.get(caller) ?? this.#describe(caller, ++this.#count)
    this.#records.set(caller, record)
    this.#callers.set(record.key, caller)
    return record
  }

  callerOf({ key }: UserRecord): Caller | undefined {
    return this.#callers.get(key)
  }

  takeChanges(): UserRecord[] {
    const changes: UserRecord[] = []
    for (const [caller, before] of this.#records) {
      const now = this.#describe(caller, before.key)
      if (now.active && before.active && String(now.permissions) === String(before.permissions)) continue
      changes.push(now)
      if (now.active) this.#records.set(caller, now)
      else if (this.#records.delete(caller)) this.#callers.delete(now.key)
    }
    return changes
  }

  #describe({ id, name, active, permissions }: Caller, key: number): UserRecord {
    return { key, revision: ++this.#count, id, name, active, permissions }
  }
}
