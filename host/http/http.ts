import type { Capability, Part, PluginScope } from '../runtime/capability.ts'
import { PluginRoutes, type RouteDependencies } from './plugin-routes.ts'

/** Where a plugin's requests go. */
export type Routes = Pick<PluginRoutes, 'handle' | 'upgrade' | 'interrupt'>

/** `ctx.http`. */
export class HttpCapability implements Capability {
  readonly #live = new Map<string, Routes>()
  readonly #substitutes = new WeakMap<PluginScope, Routes>()
  /** Those that are draining too. */
  readonly #all = new Set<PluginRoutes>()
  readonly #dependencies: RouteDependencies

  constructor(dependencies: RouteDependencies) {
    this.#dependencies = dependencies
  }

  /** Before an instance is attached: its requests are to go there. */
  substitute(plugin: PluginScope, routes: Routes): void {
    this.#substitutes.set(plugin, routes)
  }

  routesOf(id: string): Routes | undefined {
    return this.#live.get(id)
  }

  recheckAccess(): void {
    for (const routes of this.#all) routes.recheckAccess()
  }

  attach(plugin: PluginScope): Part {
    const routes = new PluginRoutes(plugin, this.#dependencies)
    const target = this.#substitutes.get(plugin) ?? routes
    this.#all.add(routes)
    plugin.cleanup.addStep(async () => void this.#all.delete(routes))
    return {
      api: { http: (register) => routes.add(register) },
      prepare: () => routes.prepare(),
      commit: () => this.#live.set(plugin.id, target),
      withdraw: () => this.#live.delete(plugin.id),
      interrupt: (what) => target.interrupt(what),
    }
  }
}
