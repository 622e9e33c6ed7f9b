import { Dialogs, type Events, type Pairing, type ViewContext, type Visitor } from '../../plugin-sdk/index.ts'
import type { EventsCapability } from '../events/events.ts'
import { idOf } from '../manifest/names.ts'
import type { EventEnvelope } from '../messages/envelopes.ts'
import { invalidArgument, requireFunction } from '../problems/arguments.ts'
import type { PluginScope } from '../runtime/capability.ts'
import { CleanupStack } from '../runtime/cleanup-stack.ts'
import { isThenable, within } from '../runtime/within.ts'
import { construct } from '../services/construct.ts'
import type { ChildScope, ScopeContext, ServicesCapability } from '../services/services.ts'
import { type Member, memberFor, signalOf } from './members.ts'
import { type MemberRecord, NODE, SELF } from './protocol.ts'
import { contextOf, nobodyThere, type Visit, visitorOf } from './visitor.ts'

export interface ViewDependencies {
  readonly services: ServicesCapability
  readonly events: EventsCapability
}

export interface TreeWatcher {
  changed(member: Member): void
  removed(node: number): void
  /** The view-model has closed its own view. */
  closed(result: unknown): void
}

const COMMAND_PATIENCE_MS = 30_000

export function componentOf({ view, viewModel }: Pairing): string | undefined {
  return view ?? /^(.+View)Model$/.exec(viewModel.name)?.[1]
}

/** A view-model and those nested in it, in one scope of services. Without a `visit` it is shared. */
export class ModelTree {
  readonly nodes = new Map<number, ReadonlyMap<string, Member>>()
  readonly watchers = new Set<TreeWatcher>()
  /** Settles when the view-model has loaded. */
  readonly loaded: Promise<unknown>
  readonly #plugin: PluginScope
  readonly #use: ViewDependencies
  readonly #visit: Visit | undefined
  readonly #context: ScopeContext
  readonly #cleanup: CleanupStack
  readonly #scope: ChildScope
  readonly #nested = new WeakMap<object, { readonly node: number; dispose(): void }>()
  readonly #running = new Set<Promise<unknown>>()
  readonly #abort = new AbortController()
  #local: ReturnType<EventsCapability['privateBus']> | undefined
  #count = 0

  constructor(plugin: PluginScope, pairing: Pairing, params: unknown, visit: Visit | undefined, use: ViewDependencies) {
    this.#plugin = plugin
    this.#use = use
    this.#visit = visit
    this.#context = visit ? contextOf(visit) : {}
    this.#cleanup = new CleanupStack(plugin.cleanup.policy)
    this.#scope = use.services.createScope(plugin, this.#cleanup, this.#context)
    const build = async () => {
      const model: { load?: unknown } = this.#build(pairing, params, this.#cleanup)
      if (typeof model.load === 'function') await model.load()
    }
    this.loaded = this.track(build())
  }

  /** The view-model is not disposed while this work goes on. */
  track<T>(work: Promise<T>): Promise<T> {
    this.#running.add(work)
    return work.finally(() => this.#running.delete(work))
  }

  /** Runs work as one of those who have the view open. */
  actFor(visit: Visit, work: (visitor: Visitor) => unknown): Promise<unknown> {
    const act = async ({ get }: ChildScope['services']) => work(visitorOf(visit, () => get(Dialogs)))
    return this.track(
      this.#visit ? act(this.#scope.services) : this.#use.services.withScope(this.#plugin, act, contextOf(visit)),
    )
  }

  hear(event: EventEnvelope): void {
    this.#local?.hear(event)
  }

  changed(member: Member): void {
    if (member.kind === 'state') member.record = undefined
    for (const watcher of this.watchers) watcher.changed(member)
  }

  /** A state's value as JSON, with each nested view-model as its number. */
  snapshot(member: Member & { kind: 'state' }): MemberRecord {
    if (member.record) return member.record
    let nests: true | undefined
    const json = JSON.stringify(member.signal.peek(), (_key, value) => {
      const nested = typeof value === 'object' && value !== null && this.#nested.get(value)
      if (nested) nests = true
      return nested ? { [NODE]: nested.node } : value
    })
    member.record = { kind: 'state', value: JSON.parse(json ?? 'null'), ...(nests && { nests }) }
    return member.record
  }

  /** Disposes the view-models once their commands have finished. The plugin waits for that. */
  close(): void {
    this.#plugin.enter()
    // Not at once, since a switch runs no plugin code.
    void Promise.resolve()
      .then(() => this.#abort.abort())
      .then(() => this.#running.size > 0 && within(Promise.allSettled(this.#running), COMMAND_PATIENCE_MS))
      .then(() => this.#cleanup.dispose())
      .then(() => this.#plugin.leave())
  }

  #build(pairing: Pairing, params: unknown, cleanup: CleanupStack, dispose?: () => void): object {
    const node = this.#count++
    const self: Member = { node, name: SELF, kind: 'fixed', record: { kind: 'self', component: componentOf(pairing) } }
    const describe = (change: object) => {
      self.record = { ...self.record, ...change }
      this.changed(self)
    }
    const context = this.#contextFor(params, cleanup, describe, dispose)
    const model = this.#scope.build(() => construct(pairing.viewModel, context as ViewContext<never>))
    if (typeof model !== 'object' || model === null || isThenable(model))
      throw invalidArgument('a view', 'its view-model to be an object; do what needs await in its "load" method', model)

    const members = new Map<string, Member>([[SELF, self]])
    const stops: (() => void)[] = []
    this.nodes.set(node, members)
    cleanup.addStep(async () => {
      for (const stop of stops) stop()
      this.nodes.delete(node)
      for (const watcher of this.watchers) watcher.removed(node)
    })
    for (const [name, value] of Object.entries(model)) {
      const inner = this.#nested.get(value)
      const member: Member | undefined = inner
        ? { node, name, kind: 'fixed', record: { kind: 'nested', node: inner.node } }
        : memberFor(node, name, value)
      if (member) members.set(name, member)
    }
    for (const member of members.values()) {
      const stop = signalOf(member)?.subscribe(() => this.changed(member))
      if (stop) stops.push(stop)
      else this.changed(member)
    }
    if (dispose) this.#nested.set(model, { node, dispose })
    return model
  }

  #contextFor(
    params: unknown,
    cleanup: CleanupStack,
    describe: (change: object) => void,
    dispose?: () => void,
  ): ViewContext<unknown> {
    const { services } = this.#scope
    const visit = (what: string) => {
      if (!this.#visit) throw nobodyThere(what)
      return this.#visit
    }
    const visitor = (what: string) => visitorOf(visit(what), () => services.get(Dialogs))
    const shared = () => this.#use.events.scoped(this.#plugin, cleanup, this.#context)
    const local = () => {
      this.#local ??= this.#use.events.privateBus(this.#plugin, this.#context)
      return this.#local.apiFor(cleanup)
    }
    const made: { events?: Events; local?: Events } = {}
    return {
      services,
      params,
      signal: this.#abort.signal,
      get events() {
        made.events ??= shared()
        return made.events
      },
      get local() {
        made.local ??= local()
        return made.local
      },
      get user() {
        return visitor('user').user
      },
      get dialogs() {
        return visitor('dialogs').dialogs
      },
      open: (view, given) => visitor('open').open(view, given),
      broadcast: (event, payload) =>
        visit('broadcast').tab.broadcast({ type: String(idOf(event)), source: this.#plugin.id, payload }),
      setTitle: (title) => describe({ title: String(title) }),
      remember: (given) => describe({ params: JSON.parse(JSON.stringify(given ?? {})) }),
      close: (result) => {
        if (dispose) dispose()
        else for (const watcher of this.watchers) watcher.closed(result)
      },
      nest: (source, given) => {
        const pairing = (typeof source === 'function' ? { viewModel: source } : source) as Pairing
        requireFunction(pairing?.viewModel, 'view.nest')
        const inner = new CleanupStack(cleanup.policy)
        return this.#build(pairing, given, inner, cleanup.addStep(() => inner.dispose()).dispose) as never
      },
      unnest: (model) => this.#nested.get(model)?.dispose(),
      onDispose: (run) => cleanup.add({ what: "a view-model's onDispose", dispose: requireFunction(run, 'onDispose') }),
    }
  }
}
