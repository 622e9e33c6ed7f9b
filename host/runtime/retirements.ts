import type { Instance } from './instance.ts'
import { deferred, within } from './within.ts'

interface Retirement {
  /** Its own work has ended, and so has that of everything that uses it. */
  readonly drained: Promise<unknown>
  /** So has that of the instances that were withdrawn with it, which may still ask it things. */
  readonly released: Promise<unknown>
  readonly disposed: Promise<void>
}

/** Instances on their way out: each drains, waits for those that use it, and is disposed. */
export class Retirements {
  readonly #under = new Map<Instance, Retirement>()

  get instances(): Instance[] {
    return [...this.#under.keys()]
  }

  /** Withdraws these instances at once. Resolves when all have been disposed. */
  retire(instances: readonly Instance[]): Promise<unknown> {
    const fresh = instances.filter((instance) => instance.place !== 'retired')
    const active = new Set(fresh.filter((instance) => instance.visible))
    const withdrawn = deferred()
    const allDrained = withdrawn.promise.then(async () => {
      await Promise.all([...active].map((instance) => this.#under.get(instance)?.drained))
      active.clear()
    })
    for (const instance of fresh) {
      if (active.has(instance)) {
        instance.leavesWith = active
        instance.tell('withdraw')
      }
      instance.place = 'retired'
      const users = () => [...instance.users].flatMap((user) => this.#under.get(user) ?? [])
      const drained = withdrawn.promise.then(() =>
        Promise.all([instance.drain(), ...users().map((user) => user.drained)]),
      )
      const released = active.has(instance) ? allDrained : drained
      const disposed = released
        .then(() => Promise.all(users().map((user) => user.disposed)))
        .then(() => instance.dispose())
        .finally(() => this.#under.delete(instance))
      this.#under.set(instance, { drained, released, disposed })
    }
    withdrawn.resolve()
    return Promise.all(instances.map((instance) => this.#under.get(instance)?.disposed))
  }

  /** Waits for disposals, but not for those held up by work that is still going after `patienceMs`. */
  async settle(patienceMs: number): Promise<void> {
    await Promise.all(
      [...this.#under.values()].map(async ({ released, disposed }) => (await within(released, patienceMs)) && disposed),
    )
  }
}
