import type { Build } from '../builds/build.ts'
import { isolationProblems } from '../config/isolation-problems.ts'
import type { LiveConfig } from '../config/live-config.ts'
import type { Supervisor } from '../operations/supervisor.ts'
import type { Problem } from '../problems/problem.ts'
import type { Capability, Part, PluginScope } from '../runtime/capability.ts'
import type { Instance } from '../runtime/instance.ts'
import type { Loader } from '../runtime/loader/load-plugin.ts'
import { CrashPolicy } from './crash-policy.ts'
import type { IsolatedPlugin } from './parent/isolated-plugin.ts'
import type { HostParts, ProcessTerms } from './parent/parts.ts'

const DEFAULT_MEMORY_MB = 512

/** Runs plugins in processes of their own. The rest of its code is loaded with the first that needs it. */
export class IsolationCapability implements Capability {
  readonly #parts: HostParts
  readonly #config: LiveConfig
  readonly #supervisor: () => Supervisor
  readonly #isolated = new WeakMap<PluginScope, IsolatedPlugin>()
  readonly #startedWith = new WeakMap<PluginScope, string>()
  #crashes: CrashPolicy | undefined

  constructor(parts: HostParts, config: LiveConfig, supervisor: () => Supervisor) {
    this.#parts = parts
    this.#config = config
    this.#supervisor = supervisor
    config.onChange(() => this.#followConfig())
  }

  get problems(): Problem[] {
    const config = this.#config
    if (!config.current.isolation || !this.#supervisor().ready) return []
    const installed = this.#supervisor()
      .status.entries()
      .flatMap(({ id }) => id ?? [])
    return isolationProblems(config.current, installed, (path) => config.locate(path, 'key'))
  }

  loaderFor(plugin: PluginScope): (() => Promise<Loader>) | undefined {
    const terms = this.#termsOf(plugin.build)
    if (!terms) return undefined
    return async () => {
      const { IsolatedPlugin } = await import('./parent/isolated-plugin.ts')
      const instance = plugin as Instance
      const isolated = new IsolatedPlugin(plugin, terms, this.#parts, {
        fault: (thrown) => this.#supervisor().outcomes.onFault(instance, thrown),
        crashed: (...how) => {
          this.#crashes ??= new CrashPolicy(this.#supervisor(), this.#parts.timing.backoffMs)
          this.#crashes.crashed(instance, ...how)
        },
      })
      this.#isolated.set(plugin, isolated)
      this.#startedWith.set(plugin, JSON.stringify(terms))
      return isolated.prepare()
    }
  }

  attach(plugin: PluginScope): Part {
    return this.#isolated.get(plugin)?.part ?? { api: {} }
  }

  vacate(id: string): void {
    this.#crashes?.forget(id)
  }

  /** The operator's word beats the manifest's. */
  #termsOf({ id, manifest }: Build): ProcessTerms | undefined {
    const { isolation = {} } = this.#config.current
    const given = Object.hasOwn(isolation, id) ? isolation[id] : undefined
    const { mode, memoryLimit, env = [] } = typeof given === 'object' ? { mode: 'process', ...given } : { mode: given }
    if ((mode ?? manifest.isolation) !== 'process') return undefined
    return { memoryMb: memoryLimit ?? manifest.memoryLimit ?? DEFAULT_MEMORY_MB, env }
  }

  #followConfig(): void {
    const supervisor = this.#supervisor()
    for (const instance of supervisor.runtime.current.values()) {
      if (instance.visible && this.#startedWith.get(instance) !== JSON.stringify(this.#termsOf(instance.build)))
        supervisor.requests.restart.add(instance.id)
    }
    supervisor.replan()
  }
}
