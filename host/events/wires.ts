import type { LiveConfig } from '../config/live-config.ts'
import { HOST_ID, ownerOf } from '../manifest/names.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { isError, type Problem } from '../problems/problem.ts'
import type { Capability, Part, PluginScope } from '../runtime/capability.ts'
import { isRemote, methodsOf } from '../services/methods.ts'
import type { ServicesCapability } from '../services/services.ts'
import type { EventsCapability } from './events.ts'
import { subscribe } from './subscribe.ts'
import type { Subscription } from './subscription.ts'
import { type Wire, wireProblems } from './wire-problems.ts'

export interface WireDependencies {
  readonly config: LiveConfig
  readonly events: EventsCapability
  readonly services: ServicesCapability
  /** Every installed plugin's id, and whether it can run. */
  plugins(): ReadonlyMap<string, boolean>
  whenActive(id: string): Promise<void>
  onProblems(problems: readonly Problem[]): void
}

const keyOf = ({ event, service, method, group }: Wire) => [event, service, method, group].join(' ')

/**
 * The config's wires. Each is a subscription on the port of the plugin whose service it calls, so it is
 * staged, switched and drained with that plugin's own.
 */
export class Wires implements Capability {
  problems: readonly Problem[] = []
  readonly #use: WireDependencies
  /** For each instance, and for the application under `undefined`. */
  readonly #laid = new Map<PluginScope | undefined, Map<string, Subscription>>()
  readonly #active = new Map<string, { readonly plugin: PluginScope; readonly methods: Map<string, string[]> }>()
  readonly #idle = new Map<string, () => void>()
  readonly #applicationMethods = new Map<string, string[]>()
  #inForce: readonly Wire[]
  #reviewing: Promise<void> = Promise.resolve()
  #queued = false

  constructor(dependencies: WireDependencies) {
    this.#use = dependencies
    this.#inForce = dependencies.config.current.wires ?? []
    dependencies.events.awaitedBy = (id) => this.#of(id).map(({ event }) => event)
    this.#lay(undefined)
  }

  attach(plugin: PluginScope): Part {
    return {
      api: {},
      commit: () => {
        this.#idle.delete(plugin.id)
        this.#active.set(plugin.id, { plugin, methods: new Map() })
        this.#lay(plugin)
      },
      withdraw: () => {
        this.#active.delete(plugin.id)
        this.#laid.delete(plugin)
      },
    }
  }

  standBy(plugin: PluginScope, wake: () => void): void {
    if (!this.#active.has(plugin.id)) this.#idle.set(plugin.id, () => this.#use.events.standBy(plugin, wake))
  }

  vacate(id: string): void {
    this.#idle.delete(id)
  }

  /** Applies the config's wires, and looks for what they name. */
  review(): Promise<void> {
    if (
      this.#queued ||
      (this.#inForce.length === 0 && this.problems.length === 0 && !this.#use.config.current.wires?.length)
    )
      return this.#reviewing
    this.#queued = true
    this.#reviewing = this.#reviewing.then(() => {
      this.#queued = false
      return this.#review()
    })
    return this.#reviewing
  }

  /** Throws if a required wire names something missing. */
  async requireAll(): Promise<void> {
    const wires = this.#use.config.current.wires ?? []
    const needed = wires
      .filter(({ required }) => required)
      .flatMap(({ event, service }) => [event, service].map(ownerOf))
    await Promise.allSettled(needed.filter((id) => this.#idle.has(id)).map(this.#use.whenActive))
    await this.review()
    const problems = (await this.#examine(wires)).filter((_problems, index) => wires[index]?.required).flat()
    const first = problems.find(isError)
    if (first) throw new MortiseError('WIRE_REQUIRED', 'a required wire cannot be laid', first.hint, { problems })
  }

  async #review(): Promise<void> {
    const wanted = this.#use.config.current.wires ?? []
    const found = await this.#examine(wanted)
    const known = new Set(this.#inForce.map(keyOf))
    const broken = wanted.some((wire, index) => wire.required && !known.has(keyOf(wire)) && found[index]?.some(isError))
    if (!broken && wanted !== this.#inForce) {
      this.#inForce = wanted
      for (const plugin of this.#laid.keys()) this.#lay(plugin)
      for (const standBy of this.#idle.values()) standBy()
    }
    const note = broken ? ' Until then, the wires from before the edit stay in force.' : ''
    const problems = found.flat().map((problem) => ({ ...problem, hint: problem.hint + note }))
    if (JSON.stringify(problems) === JSON.stringify(this.problems)) return
    this.problems = problems
    this.#use.onProblems(problems)
  }

  async #examine(wires: readonly Wire[]): Promise<Problem[][]> {
    const { config, events, services } = this.#use
    const plugins = this.#use.plugins()
    const known = events.ports.flatMap((port) => [...port.definitions.keys(), ...port.published])
    const examine = async (wire: Wire, index: number) => {
      const owner = ownerOf(wire.service)
      const active = this.#active.get(owner)
      const provided = active || owner === HOST_ID ? services.providedBy(active?.plugin) : undefined
      const cache = active?.methods ?? this.#applicationMethods
      if (provided?.includes(wire.service) && !cache.has(wire.service)) {
        // A factory that throws is reported when the wire is used.
        const read = services.withScope(active?.plugin, async (scope) => methodsOf(await scope.get(wire.service)))
        await read.then((methods) => cache.set(wire.service, methods)).catch(() => {})
      }
      const facts = { plugins, events: known, services: provided, methods: cache.get(wire.service) }
      return wireProblems(wire, index, facts, (path) => config.locate(path))
    }
    return Promise.all(wires.map(examine))
  }

  #of(id: string): Wire[] {
    return this.#inForce.filter(({ service }) => ownerOf(service) === id)
  }

  #lay(plugin: PluginScope | undefined): void {
    const port = this.#use.events.portOf(plugin)
    const laid = this.#laid.get(plugin) ?? new Map<string, Subscription>()
    const wires = new Map(this.#of(port.party.id).map((wire) => [keyOf(wire), wire]))
    const place = { port, holder: port, table: port.aggregator.subscribers, call: 'a wire', internal: true }
    this.#laid.set(plugin, laid)
    for (const [key, subscription] of laid) if (!wires.has(key) && laid.delete(key)) subscription.end(false)
    for (const [key, wire] of wires)
      if (!laid.has(key))
        laid.set(
          key,
          subscribe(place, wire.event, (payload) => this.#call(plugin, wire, payload), { group: wire.group }),
        )
  }

  #call(plugin: PluginScope | undefined, { service, method }: Wire, payload: unknown): Promise<unknown> {
    const { services } = this.#use
    const callOn = (instance: unknown) => {
      // What is missing is reported once, with its line, and not for every event.
      if (isRemote(instance) || (methodsOf(instance) as string[]).includes(method))
        return Reflect.apply(Reflect.get(Object(instance), method), instance, [payload])
    }
    if (this.problems.length > 0) void this.review()
    return services.withScope(plugin, (scope) => {
      const instance = scope.find(service)
      return instance instanceof Promise ? instance.then(callOn) : callOn(instance)
    })
  }
}
