import type { Registration } from './registration.ts'

/** A service's id together with its type. Tokens match by `id`, so every bundled copy is the same token. */
export interface ServiceToken<T> {
  readonly id: string
  /** Carries the type. Never set. */
  readonly instance?: T
}

/**
 * Names a service. The id is `<plugin id>.<name>`.
 *
 * @example
 * export const Directory = defineService<{ count(): number }>('customers.directory')
 */
export function defineService<T>(id: string): ServiceToken<T> {
  return { id }
}

/**
 * - `singleton`: one instance, made on first use.
 * - `scoped`: one for each request and each open view; through `ctx.services`, one for each plugin.
 * - `transient`: a new one for every `get`, disposed with whatever asked for it.
 */
export type Lifetime = 'singleton' | 'scoped' | 'transient'

export interface ServiceOptions<T> {
  /** Default `singleton`. */
  lifetime?: Lifetime
  /** Called for each instance that was made, after the services that use it have been disposed. */
  dispose?: (instance: Awaited<T>) => unknown
}

/** Resolves services for a plugin, a request or an open view. */
export interface ServiceScope {
  /**
   * Another plugin's service needs that plugin in `requires` or `optional`.
   * Throws if nothing provides the service.
   */
  get<T = unknown>(service: ServiceToken<T> | string): T
  /** Like `get`, but gives `undefined` when an optional plugin or its service is absent. */
  find<T = unknown>(service: ServiceToken<T> | string): T | undefined
}

export interface Services extends ServiceScope {
  /** Runs background work in a scope of its own, as a request has, and disposes the scope when the work ends. */
  withScope<T>(work: (scope: ServiceScope) => T | Promise<T>): Promise<T>
  /**
   * Offers a service. The factory runs on first use, and is given the scope that asked.
   *
   * @example
   * ctx.services.provide(Directory, (scope) => new CustomerDirectory(scope.get(Audit)))
   */
  provide<T>(
    service: ServiceToken<T> | string,
    factory: (scope: ServiceScope) => T,
    options?: ServiceOptions<T>,
  ): Registration
}
