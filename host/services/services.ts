import { type AwilixContainer, asFunction } from 'awilix'
import type { Dialogs, Lifetime, ServiceOptions, ServiceScope, Services, User } from '../../plugin-sdk/index.ts'
import { HOST_ID, idOf, isMemberId, ownerOf } from '../manifest/names.ts'
import { invalidArgument, requireFunction } from '../problems/arguments.ts'
import { type Capability, NO_EFFECT, type Part, type PluginScope } from '../runtime/capability.ts'
import { type CleanupPolicy, CleanupStack } from '../runtime/cleanup-stack.ts'
import { isThenable } from '../runtime/within.ts'
import { Provider, type Service } from './provider.ts'
import * as errors from './service-errors.ts'

/** What a child scope was made for. */
export interface ScopeContext {
  readonly user?: User
  /** Those of the browser tab that the scope was made for. */
  readonly dialogs?: Dialogs
}

/** Makes one of the host's scoped services, which differ by the plugin that asks. */
export type Contextual = (plugin: PluginScope, scope: ScopeOwner) => unknown

/** Where scoped and transient instances live: a plugin, a request, an open view, or a singleton. */
interface Scope {
  readonly cleanup: CleanupStack
  readonly containers: Map<Provider, AwilixContainer>
  /** The singleton that this scope belongs to, which must not be given anything scoped. */
  readonly singleton?: string
  /** Set on a child scope. */
  readonly context?: ScopeContext
  contextuals?: Map<string, unknown>
}

export type ScopeOwner = Pick<Scope, 'cleanup' | 'context'>

/** The services that are in another process. */
export interface Outside {
  has(id: string): boolean
  /** Throws as `get` would, or with `required` unset, gives nothing for an absent service. */
  lifetimeOf(id: string, required: boolean): Lifetime | undefined
  standIn(id: string, owner: ScopeOwner): unknown
}

/** A child scope, for a request or an open view. */
export interface ChildScope {
  readonly services: ServiceScope
  /** Has awilix build something that belongs to this scope but is no service. */
  build<T>(factory: () => T): T
}

/** `ctx.services`. A plugin reaches only its own services, those of the instances it is linked to, and the application's. */
export class ServicesCapability implements Capability {
  readonly #providers = new WeakMap<PluginScope, Provider>()
  readonly #owners = new WeakMap<Provider, PluginScope>()
  readonly #application: Provider
  readonly #policy: CleanupPolicy
  #outside: Outside | undefined
  readonly #contextuals = new Map<unknown, Contextual>()
  readonly #versionOf: (id: string) => string | undefined
  /** The services being made right now, outermost first. */
  readonly #making: { readonly service: Service; readonly scope: Scope }[] = []

  /** In `provided`, a function is a factory and anything else is the instance. */
  constructor(
    provided: Readonly<Record<string, unknown>>,
    cleanup: CleanupStack,
    versionOf: (id: string) => string | undefined,
  ) {
    this.#versionOf = versionOf
    this.#policy = cleanup.policy
    this.#application = new Provider(cleanup, (service) => this.#make(service))
    for (const [id, value] of Object.entries(provided)) {
      if (!isMemberId(id)) throw invalidArgument('createHost', 'service ids such as "host.mailer"', id)
      this.#application.add(id, typeof value === 'function' ? (scope) => value(scope) : () => value, {})
    }
  }

  /** The scope that the running factory makes its instance for. */
  get asking(): ScopeOwner {
    return this.#making.at(-1)?.scope as Scope
  }

  /** From now on, a stand-in is provided for each such service when it is first asked for. */
  reachOut(outside: Outside): void {
    this.#outside = outside
  }

  lifetimeOf(plugin: PluginScope, id: string, required: boolean): Lifetime | undefined {
    return this.#contextuals.has(id) && !this.#application.services.has(id)
      ? 'scoped'
      : this.#locate(plugin, id, required)?.lifetime
  }

  addContextual(id: string, make: Contextual): void {
    this.#contextuals.set(id, make)
  }

  attach(plugin: PluginScope): Part {
    const provider = new Provider(plugin.cleanup, (service) => this.#make(service))
    this.#providers.set(plugin, provider)
    this.#owners.set(provider, plugin)
    const services: Services = {
      ...this.#view(plugin, { cleanup: plugin.cleanup, containers: new Map() }),
      withScope: (work) => this.withScope(plugin, work),
      provide(token, factory, options = {}) {
        if (plugin.stopped) return NO_EFFECT
        const id = idOf(token)
        if (!isMemberId(id)) throw invalidArgument('services.provide', `an id such as "${plugin.id}.name"`, id)
        if (ownerOf(id) !== plugin.id) throw errors.misnamed(plugin, id)
        if (provider.services.has(id)) throw errors.duplicate(id)
        if (![undefined, 'singleton', 'scoped', 'transient'].includes(options.lifetime)) {
          throw invalidArgument(
            'services.provide',
            'the lifetime "singleton", "scoped" or "transient"',
            options.lifetime,
          )
        }
        if (options.dispose !== undefined) requireFunction(options.dispose, 'the dispose option')
        return provider.add(id, requireFunction(factory, 'services.provide'), options as ServiceOptions<unknown>)
      },
    }
    return { api: { services } }
  }

  /** The ids of a plugin's services, or without one, of the application's. */
  providedBy(plugin: PluginScope | undefined): string[] {
    return [...this.#providerOf(plugin).services.keys()]
  }

  async withScope<T>(
    plugin: PluginScope | undefined,
    work: (scope: ServiceScope) => T | Promise<T>,
    context: ScopeContext = {},
  ): Promise<T> {
    const cleanup = new CleanupStack(plugin?.cleanup.policy ?? this.#policy)
    plugin?.enter()
    try {
      return await work(this.createScope(plugin, cleanup, context).services)
    } finally {
      await cleanup.dispose()
      plugin?.leave()
    }
  }

  /** What is made in the scope is disposed with `cleanup`. */
  createScope(plugin: PluginScope | undefined, cleanup: CleanupStack, context: ScopeContext | undefined): ChildScope {
    const scope: Scope = { cleanup, context, containers: new Map() }
    return {
      services: this.#view(plugin, scope),
      build: (factory) => containerIn(scope, this.#providerOf(plugin)).build(asFunction(() => factory())),
    }
  }

  #providerOf(plugin: PluginScope | undefined): Provider {
    return (plugin && this.#providers.get(plugin)) ?? this.#application
  }

  #view(plugin: PluginScope | undefined, scope: Scope): ServiceScope {
    const seen = new Map<unknown, Service>()
    const resolve = (token: unknown, required: boolean): unknown => {
      const id = idOf(token)
      const ready = seen.get(id)?.singleton
      if (ready && this.#making.length === 0 && !plugin?.stopped) return ready.instance
      const contextual = plugin && !this.#application.services.has(String(id)) && this.#contextuals.get(id)
      if (contextual) return this.#contextual(String(id), contextual, plugin, scope)
      const service = this.#locate(plugin, id, required)
      if (!service) return undefined
      seen.set(id, service)
      return this.#resolve(service, plugin, scope)
    }
    return { get: (token) => resolve(token, true) as never, find: (token) => resolve(token, false) as never }
  }

  #locate(plugin: PluginScope | undefined, id: unknown, required: boolean): Service | undefined {
    if (!isMemberId(id)) throw invalidArgument('services.get', 'a token or an id such as "audit.log"', id)
    if (plugin?.stopped) throw errors.stopped(plugin, id)
    const given = this.#application.services.get(id)
    if (given) return given
    const outside = this.#outside
    if (outside?.has(id)) {
      const lifetime = outside.lifetimeOf(id, required)
      if (lifetime) this.#application.add(id, () => outside.standIn(id, this.asking), { lifetime })
      return this.#application.services.get(id)
    }
    const ownerId = ownerOf(id)
    const owner = ownerId === plugin?.id ? plugin : plugin?.links.get(ownerId)
    if (plugin && !owner && ownerId !== HOST_ID) {
      if (!Object.hasOwn(plugin.build.manifest.optional, ownerId))
        throw errors.undeclared(plugin, id, this.#versionOf(ownerId))
      if (required) throw errors.unavailable(plugin, id)
    }
    if (owner !== plugin) owner?.startNow()
    const { services } = this.#providerOf(owner)
    if (required && !services.has(id)) throw errors.unknown(id, [...services.keys()])
    return services.get(id)
  }

  #resolve(service: Service, plugin: PluginScope | undefined, asked: Scope): unknown {
    const start = this.#making.findIndex((frame) => frame.service === service)
    if (start >= 0) throw errors.cycle([...this.#making.slice(start).map((frame) => frame.service.id), service.id])

    const user = this.#factoryOf(plugin)
    const { provider, lifetime, id, key, cleanup } = service
    if (user?.service.provider === provider) service.users.add(user.service)
    const scope = lifetime === 'singleton' ? { cleanup, containers: new Map(), singleton: id } : (user?.scope ?? asked)
    if (lifetime === 'scoped' && scope.singleton) throw errors.captive(scope.singleton, id)

    this.#making.push({ service, scope })
    try {
      const instance = (lifetime === 'singleton' ? provider.container : containerIn(scope, provider)).resolve(key)
      if (lifetime === 'singleton') service.singleton ??= { instance }
      return instance
    } finally {
      this.#making.pop()
    }
  }

  #contextual(id: string, make: Contextual, plugin: PluginScope, asked: Scope): unknown {
    const scope = this.#factoryOf(plugin)?.scope ?? asked
    if (scope.singleton) throw errors.captive(scope.singleton, id)
    const key = `${id} ${plugin.id}`
    scope.contextuals ??= new Map()
    if (!scope.contextuals.has(key)) scope.contextuals.set(key, make(plugin, scope))
    return scope.contextuals.get(key)
  }

  /** The plugin's factory that is running now. It may use ctx.services instead of its scope, and means the same. */
  #factoryOf(plugin: PluginScope | undefined) {
    const top = this.#making.at(-1)
    return top && this.#owners.get(top.service.provider) === plugin ? top : undefined
  }

  #make(service: Service): unknown {
    const scope = this.#making.at(-1)?.scope ?? { cleanup: service.cleanup, containers: new Map() }
    const instance = service.factory(this.#view(this.#owners.get(service.provider), scope))
    const { dispose, id } = service
    if (dispose) {
      const run = () => (isThenable(instance) ? instance.then(dispose, () => {}) : dispose(instance))
      scope.cleanup.add({ what: `the disposer of ${id}`, dispose: run })
    }
    return instance
  }
}

function containerIn(scope: Scope, provider: Provider): AwilixContainer {
  const container = scope.containers.get(provider) ?? provider.container.createScope()
  scope.containers.set(provider, container)
  return container
}
