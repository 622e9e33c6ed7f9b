import type { Capability, Part, PluginScope } from '../runtime/capability.ts'
import { PluginRoutes, type RouteDependencies } from './plugin-routes.ts'

/** `ctx.http`. */
export class HttpCapability implements Capability {
  readonly #live = new Map<string, PluginRoutes>()
  readonly #dependencies: RouteDependencies

  constructor(dependencies: RouteDependencies) {
    this.#dependencies = dependencies
  }

  routesOf(id: string): PluginRoutes | undefined {
    return this.#live.get(id)
  }

  attach(plugin: PluginScope): Part {
    const routes = new PluginRoutes(plugin, this.#dependencies)
    return {
      api: { http: (register) => routes.add(register) },
      prepare: () => routes.prepare(),
      commit: () => this.#live.set(plugin.id, routes),
      withdraw: () => this.#live.delete(plugin.id),
      interrupt: (what) => routes.interrupt(what),
    }
  }
}
