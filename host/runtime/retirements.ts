import type { Instance } from './instance.ts'
import { deferred, within } from './within.ts'

interface Retirement {
  /** Its own work has ended, and so has that of everything that uses it. */
  readonly drained: Promise<unknown>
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
    const withdrawn = deferred()
    for (const instance of fresh) {
      if (instance.visible) instance.tell('withdraw')
      instance.place = 'retired'
      const users = () => [...instance.users].flatMap((user) => this.#under.get(user) ?? [])
      const drained = withdrawn.promise.then(() =>
        Promise.all([instance.drain(), ...users().map((user) => user.drained)]),
      )
      const disposed = drained
        .then(() => Promise.all(users().map((user) => user.disposed)))
        .then(() => instance.dispose())
        .finally(() => this.#under.delete(instance))
      this.#under.set(instance, { drained, disposed })
    }
    withdrawn.resolve()
    return Promise.all(instances.map((instance) => this.#under.get(instance)?.disposed))
  }

  /** Waits for disposals, but not for those held up by work that is still going after `patienceMs`. */
  async settle(patienceMs: number): Promise<void> {
    await Promise.all(
      [...this.#under.values()].map(async ({ drained, disposed }) => (await within(drained, patienceMs)) && disposed),
    )
  }
}
