import type { Capability, Part, PluginScope } from '../runtime/capability.ts'
import { PluginRoutes, type RouteDependencies } from './plugin-routes.ts'

/** `ctx.http`. */
export class HttpCapability implements Capability {
  readonly #live = new Map<string, PluginRoutes>()
  /** Those that are draining too. */
  readonly #all = new Set<PluginRoutes>()
  readonly #dependencies: RouteDependencies

  constructor(dependencies: RouteDependencies) {
    this.#dependencies = dependencies
  }

  routesOf(id: string): PluginRoutes | undefined {
    return this.#live.get(id)
  }

  recheckAccess(): void {
    for (const routes of this.#all) routes.recheckAccess()
  }

  attach(plugin: PluginScope): Part {
    const routes = new PluginRoutes(plugin, this.#dependencies)
    this.#all.add(routes)
    plugin.cleanup.addStep(async () => void this.#all.delete(routes))
    return {
      api: { http: (register) => routes.add(register) },
      prepare: () => routes.prepare(),
      commit: () => this.#live.set(plugin.id, routes),
      withdraw: () => this.#live.delete(plugin.id),
      interrupt: (what) => routes.interrupt(what),
    }
  }
}
