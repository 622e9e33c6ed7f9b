import { Dialogs, type Events, type Pairing, type ViewContext, type Visitor } from '../../plugin-sdk/index.ts'
import type { EventsCapability } from '../events/events.ts'
import type { EventEnvelope } from '../messages/envelopes.ts'
import { invalidArgument, requireFunction } from '../problems/arguments.ts'
import { problemFromThrown } from '../problems/thrown.ts'
import type { PluginScope } from '../runtime/capability.ts'
import { CleanupStack } from '../runtime/cleanup-stack.ts'
import { isThenable, within } from '../runtime/within.ts'
import { construct } from '../services/construct.ts'
import type { ChildScope, ScopeContext, ServicesCapability } from '../services/services.ts'
import { reportingBugs } from './command-bugs.ts'
import { type Member, memberFor, signalOf } from './members.ts'
import { type MemberRecord, SELF } from './protocol.ts'
import { identityOf, snapshotOf } from './snapshot.ts'
import type { ViewEvents } from './view-events.ts'
import { contextOf, nobodyThere, type Visit, visitorOf } from './visitor.ts'

export interface ViewDependencies {
  readonly services: ServicesCapability
  readonly events: EventsCapability
}

type TreeDependencies = ViewDependencies & { readonly viewEvents: ViewEvents }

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
  /** Set once the view-model has closed its own view, which it may do while nobody is watching. */
  ending: { readonly result: unknown } | undefined
  readonly #plugin: PluginScope
  readonly #use: TreeDependencies
  readonly #visit: Visit | undefined
  readonly #context: ScopeContext
  readonly #cleanup: CleanupStack
  readonly #scope: ChildScope
  readonly #nested = new WeakMap<object, { readonly node: number; dispose(): void }>()
  readonly #running = new Set<Promise<unknown>>()
  /** One for each view-model. */
  readonly #aborts = new Set<AbortController>()
  #local: ReturnType<EventsCapability['privateBus']> | undefined
  /** The loads that the view waits for. Unset once it has stopped waiting. */
  #loads: Set<Promise<unknown>> | undefined = new Set()
  #count = 0

  constructor(plugin: PluginScope, pairing: Pairing, params: unknown, visit: Visit | undefined, use: TreeDependencies) {
    this.#plugin = plugin
    this.#use = use
    this.#visit = visit
    this.#context = visit ? contextOf(visit) : {}
    this.#cleanup = new CleanupStack(plugin.cleanup.policy)
    this.#scope = use.services.createScope(plugin, this.#cleanup, this.#context)
    const build = async () => {
      const abort = new AbortController()
      this.#aborts.add(abort)
      this.#build(pairing, params, this.#cleanup, abort.signal)
      // A set goes on to what is added while it is walked, so those nested during a load are waited for too.
      for (const load of this.#loads ?? []) await load
      this.#loads = undefined
    }
    this.loaded = this.track(build())
  }

  /** The view-model is not disposed while this work goes on. */
  track<T>(work: Promise<T>): Promise<T> {
    this.#running.add(work)
    return work.finally(() => this.#running.delete(work))
  }

  /** Runs a command as one of those who have the view open. */
  actFor(visit: Visit, command: string, work: (visitor: Visitor) => unknown): Promise<unknown> {
    const act = ({ get }: ChildScope['services']) =>
      reportingBugs(this.#plugin, command, () => work(visitorOf(visit, () => get(Dialogs))))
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

  snapshot(member: Member & { kind: 'state' }): MemberRecord {
    member.record ??= snapshotOf(member.name, member.signal.peek(), (value) => this.#nested.get(value)?.node)
    return member.record
  }

  /** Disposes the view-models once their commands have finished. The plugin waits for that. */
  close(): void {
    this.#plugin.enter()
    // Not at once, since a switch runs no plugin code.
    void Promise.resolve()
      .then(() => {
        for (const abort of this.#aborts) abort.abort()
      })
      .then(() => this.#running.size > 0 && within(Promise.allSettled(this.#running), COMMAND_PATIENCE_MS))
      .then(() => this.#cleanup.dispose())
      .then(() => this.#plugin.leave())
  }

  #build(pairing: Pairing, params: unknown, cleanup: CleanupStack, signal: AbortSignal, dispose?: () => void): object {
    const node = this.#count++
    const component = componentOf(pairing)
    const identity = dispose && identityOf(component, params)
    const self: Member = { node, name: SELF, kind: 'fixed', record: { kind: 'self', component, identity } }
    const describe = (change: object) => {
      self.record = { ...self.record, ...change }
      this.changed(self)
    }
    const context = this.#contextFor(params, cleanup, signal, describe, dispose)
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
    this.#load(model, signal)
    return model
  }

  #load(model: { load?: unknown }, signal: AbortSignal): void {
    const { load } = model
    if (typeof load !== 'function') return
    const waited = this.#loads
    const loading = this.track((async () => load.call(model))())
    waited?.add(loading)
    loading.catch((thrown) => {
      if (waited || signal.aborted) return
      const doing = 'a nested view-model failed to load'
      this.#plugin.report(problemFromThrown(thrown, 'VIEW_FAILED', doing, 'Fix its "load".'))
    })
  }

  #contextFor(
    params: unknown,
    cleanup: CleanupStack,
    signal: AbortSignal,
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
      signal,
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
      broadcast: (event: unknown, payload?: unknown) =>
        this.#use.viewEvents.broadcast(visit('broadcast').tab, event, payload),
      setTitle: (title) => describe({ title: String(title) }),
      remember: (given) => describe({ params: JSON.parse(JSON.stringify(given ?? {})) }),
      close: (result) => {
        if (dispose) return dispose()
        this.ending ??= { result }
        for (const watcher of this.watchers) watcher.closed(result)
      },
      nest: (source, given) => {
        const pairing = (typeof source === 'function' ? { viewModel: source } : source) as Pairing
        requireFunction(pairing?.viewModel, 'view.nest')
        const inner = new CleanupStack(cleanup.policy)
        const abort = new AbortController()
        const end = () => {
          this.#aborts.delete(abort)
          abort.abort()
          return inner.dispose()
        }
        this.#aborts.add(abort)
        return this.#build(pairing, given, inner, abort.signal, cleanup.addStep(end).dispose) as never
      },
      unnest: (model) => this.#nested.get(model)?.dispose(),
      onDispose: (run) => cleanup.add({ what: "a view-model's onDispose", dispose: requireFunction(run, 'onDispose') }),
    }
  }
}
