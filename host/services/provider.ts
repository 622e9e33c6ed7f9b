import { type AwilixContainer, asFunction, createContainer } from 'awilix'
import type { Lifetime, Registration, ServiceOptions, ServiceScope } from '../../plugin-sdk/index.ts'
import { CleanupStack } from '../runtime/cleanup-stack.ts'

export interface Service {
  readonly id: string
  /** Its name in awilix. Unique, so that a scope never serves an instance of an id's earlier registration. */
  readonly key: string
  readonly provider: Provider
  readonly lifetime: Lifetime
  readonly factory: (scope: ServiceScope) => unknown
  readonly dispose: ((instance: unknown) => unknown) | undefined
  /** Holds a singleton, and the transients that were made for it. */
  readonly cleanup: CleanupStack
  /** The same provider's services whose factories asked for this one. */
  readonly users: Set<Service>
  singleton?: { readonly instance: unknown }
}

const AWILIX_LIFETIME = { singleton: 'SINGLETON', scoped: 'SCOPED', transient: 'TRANSIENT' } as const

/** The services of one plugin instance, or of the application, in an awilix container of their own. */
export class Provider {
  readonly services = new Map<string, Service>()
  readonly #cleanup: CleanupStack
  readonly #make: (service: Service) => unknown
  #container: AwilixContainer | undefined
  #count = 0

  constructor(cleanup: CleanupStack, make: (service: Service) => unknown) {
    this.#cleanup = cleanup
    this.#make = make
  }

  /** Made when a first service is asked for. */
  get container(): AwilixContainer {
    if (!this.#container) {
      this.#container = createContainer({ strict: true })
      for (const service of this.services.values()) this.#register(service)
    }
    return this.#container
  }

  add(
    id: string,
    factory: Service['factory'],
    { lifetime = 'singleton', dispose }: ServiceOptions<unknown>,
  ): Registration {
    const key = `${id}#${++this.#count}`
    const cleanup = new CleanupStack(this.#cleanup.policy)
    const service: Service = { id, key, provider: this, lifetime, factory, dispose, cleanup, users: new Set() }
    this.#register(service)
    this.services.set(id, service)

    const registration = this.#cleanup.addStep(() => this.#dispose(service))
    return {
      dispose: () => {
        this.#withdraw(service)
        registration.dispose()
      },
    }
  }

  #register(service: Service): void {
    const { key, lifetime } = service
    // A transient is disposed with whatever it was made for, so a singleton may keep one.
    const options = { lifetime: AWILIX_LIFETIME[lifetime], isLeakSafe: lifetime === 'transient' }
    this.#container?.register(
      key,
      asFunction(() => this.#make(service), options),
    )
  }

  /** Services go newest first, except that one which is in use waits for its users. */
  async #dispose(service: Service): Promise<void> {
    const users = [...service.users].reverse()
    service.users.clear()
    for (const user of users) await this.#dispose(user)
    // One with nothing to dispose stays available to the disposers that come after.
    if (service.dispose) this.#withdraw(service)
    await service.cleanup.dispose()
  }

  #withdraw(service: Service): void {
    if (this.services.get(service.id) === service) this.services.delete(service.id)
    service.singleton = undefined
    this.#container?.cache.delete(service.key)
  }
}
