import { setMaxListeners } from 'node:events'
import type { Logger } from 'pino'
import type { Build, Offer } from '../builds/build.ts'
import type { Problem } from '../problems/problem.ts'
import type { Step } from '../resolver/start-order.ts'
import type { Capability } from './capability.ts'
import { type Group, groupChanges } from './group-changes.ts'
import { Instance, type StartFailure, type Surroundings } from './instance.ts'
import { Retirements } from './retirements.ts'
import { type Start, startInTurn } from './start-lane.ts'
import type { Timing } from './timing.ts'
import { Watchdog } from './watchdog.ts'
import { deferred, within } from './within.ts'

/** One id's part in a switch. */
export interface Switch {
  readonly id: string
  readonly before?: Instance
  readonly after?: Instance
}

export interface RuntimeObserver {
  hasRun(id: string): boolean
  isLastGood(build: Build): boolean
  isProven(build: Build): boolean
  /** A build's code is about to run. */
  onStarting(instance: Instance): void
  /** It ran, well or not. */
  onStartEnded(instance: Instance): void
  onSwitched(switches: readonly Switch[]): void
  /** An idle instance has become active. */
  onWoken(instance: Instance): void
  /** Its transaction, if it had one, has been undone. */
  onFailed(failure: StartFailure): void
  onProblem(instance: Instance, problem: Problem): void
  onFault(instance: Instance, thrown: unknown): void
  /** Some work has ended, and the plan should be applied again. */
  onProgress(): void
}

/** Carries out plans: stages new instances beside the running ones, then switches or discards. */
export class Runtime {
  readonly #around: Surroundings
  readonly #observer: RuntimeObserver
  readonly #current = new Map<string, Instance>()
  readonly #retirements = new Retirements()
  /** The transaction that each id is part of. */
  readonly #busy = new Map<string, Promise<boolean>>()
  /** How many transactions are starting something against each id, which must therefore stay as it is. */
  readonly #relied = new Map<string, number>()
  /** The transactions that are still waiting for their turn, by each id in them. */
  readonly #queued = new Map<string, { readonly start: Start; readonly after: readonly string[] }>()
  readonly #staged = new Set<Instance>()
  readonly #cuts = { work: new AbortController(), cleanup: new AbortController() }
  /** While `finishing`, no transaction begins, but everything still hears events. */
  #stage: 'running' | 'finishing' | 'stopping' = 'running'
  #unreported = false

  constructor(capabilities: readonly Capability[], observer: RuntimeObserver, log: Logger, timing: Timing) {
    const cuts = { work: this.#cuts.work.signal, cleanup: this.#cuts.cleanup.signal }
    setMaxListeners(0, cuts.work, cuts.cleanup)
    this.#observer = observer
    this.#around = {
      capabilities,
      log,
      timing,
      cuts,
      watchdog: new Watchdog(),
      isProven: (build) => observer.isProven(build),
      makeRoomFor: (instance) => this.#makeRoomFor(instance),
      onStarting: (instance) => observer.onStarting(instance),
      onStartEnded: (instance) => this.#startEnded(instance),
      onProblem: (instance, problem) => observer.onProblem(instance, problem),
      onFault: (instance, thrown) => observer.onFault(instance, thrown),
    }
  }

  /** The instance that stands for each id. A retired or failed one stands until it is replaced. */
  get current(): ReadonlyMap<string, Instance> {
    return this.#current
  }

  /** Every instance that has not been disposed. */
  get instances(): Instance[] {
    return [...new Set([...this.#current.values(), ...this.#staged, ...this.#retirements.instances])]
  }

  /** The ids that a transaction is working on. */
  get busy(): ReadonlyMap<string, unknown> {
    return this.#busy
  }

  /** Begins every change that can begin now. `restart` names ids that need a fresh instance even if unchanged. */
  apply(steps: readonly Step<Offer>[], restart: ReadonlySet<string>, lastRun: ReadonlyMap<string, Build>): void {
    if (this.#stage !== 'running') return
    const planned = new Map(steps.map((step) => [step.id, step]))
    const instances = [...this.#current.values()]
    const groups = groupChanges(
      new Map(instances.map(({ id, build, links }) => [id, { hash: build.hash, links: [...links.keys()] }])),
      new Map(steps.map(({ id, build, links }) => [id, { hash: build.hash, links }])),
      new Set([...restart, ...instances.filter(isSpent).map(({ id }) => id)]),
      lastRun,
    )
    const notBegun = new Set([...this.#busy.keys(), ...groups.flatMap(({ start }) => start)])
    const starts: Start[] = []
    for (const group of groups) {
      const members = new Set([...group.start, ...group.remove])
      const own = group.start.flatMap((id) => planned.get(id) ?? [])
      const outside = [...new Set(own.flatMap(({ links }) => links))].filter((id) => !members.has(id))
      const disturbs = (id: string) => this.#busy.has(id) || this.#relied.has(id)
      if ([...members].some(disturbs) || outside.some((id) => notBegun.has(id))) continue
      for (const id of members) notBegun.delete(id)
      starts.push(this.#enqueue(group, own, outside))
    }
    if (starts.length > 0) void this.#startAll(starts)
  }

  /** Lets an id's transaction, and those it depends on, go ahead of their turn. Resolves when it has ended. */
  hurry(id: string): Promise<unknown> | undefined {
    const wanted = new Set([id])
    for (const each of wanted) for (const link of this.#queued.get(each)?.after ?? []) wanted.add(link)
    for (const each of wanted) void this.#queued.get(each)?.start()
    return this.#busy.get(id)
  }

  /** Waits for disposals, except those that are still draining after `patienceMs`. */
  disposals(patienceMs: number): Promise<void> {
    return this.#retirements.settle(patienceMs)
  }

  /** Lets work under way finish, then drains and disposes everything, dependents first, within the shutdown time. */
  async stop(): Promise<void> {
    this.#stage = 'finishing'
    const { shutdownMs, drainMs } = this.#around.timing
    const workMs = Math.min(shutdownMs * 0.6, drainMs)
    const timers = [
      setTimeout(() => this.#cuts.work.abort(), workMs),
      setTimeout(() => this.#cuts.cleanup.abort(), shutdownMs),
    ]
    // A plugin that has stopped for an upgrade has events waiting for its next instance.
    const upgrades = [...this.#current.values()].filter(isSpent).map(({ id }) => this.#busy.get(id))
    await within(Promise.all([...upgrades, ...this.instances.map((instance) => instance.quiet())]), workMs * 0.8)
    this.#stage = 'stopping'
    const instances = this.instances
    for (const id of this.#current.keys()) this.#vacate(id)
    await Promise.all([this.#retirements.retire(instances), ...this.#busy.values()])
    for (const timer of timers) clearTimeout(timer)
  }

  async #startAll(starts: readonly Start[]): Promise<void> {
    await startInTurn(starts)
    if (this.#unreported) this.#reportProgress()
  }

  #reportProgress(): void {
    this.#unreported = false
    this.#observer.onProgress()
  }

  #enqueue(group: Group, steps: Step<Offer>[], outside: string[]): Start {
    const members = [...group.start, ...group.remove]
    const awaited = outside.flatMap((id) => this.#busy.get(id) ?? [])
    const outcome = deferred<boolean>()
    for (const id of members) this.#busy.set(id, outcome.promise)
    for (const id of outside) this.#relied.set(id, (this.#relied.get(id) ?? 0) + 1)

    const run = async () => {
      const ready = (await Promise.all(awaited)).every(Boolean) && this.#stage === 'running'
      const switched = ready && (await this.#transact(steps, group.remove))
      for (const id of members) this.#busy.delete(id)
      for (const id of outside) {
        const count = (this.#relied.get(id) ?? 1) - 1
        if (count > 0) this.#relied.set(id, count)
        else this.#relied.delete(id)
      }
      outcome.resolve(switched)
      // Planning again after each of many starts would take longer than the starts.
      if (switched && this.#queued.size > 0) this.#unreported = true
      else this.#reportProgress()
    }
    let running: Promise<void> | undefined
    const start = () => {
      const blocked = outside.some((id) => this.#busy.has(id))
      if (!running) for (const id of members) this.#queued.delete(id)
      running ??= run()
      return blocked ? undefined : running
    }
    for (const id of members) this.#queued.set(id, { start, after: outside })
    return start
  }

  async #transact(steps: readonly Step<Offer>[], remove: readonly string[]): Promise<boolean> {
    const staged = new Map<string, Instance>()
    for (const { id, build, links } of steps) {
      const linked = links.flatMap((link) => staged.get(link) ?? this.#current.get(link) ?? [])
      const instance = new Instance(build, linked, this.#around)
      const before = this.#current.get(id)
      if (before?.build.manifest.upgrade === 'stop-first') instance.waitsForRoom = true
      staged.set(id, instance)
      this.#staged.add(instance)
    }
    const instances = [...staged.values()]
    const outcomes: (StartFailure | undefined)[] = []
    // Asked again after each wait, since an idle plugin may have been woken meanwhile.
    for (
      let due = this.#dueToStart(instances);
      due.length > 0 && !outcomes.some(Boolean);
      due = this.#dueToStart(instances)
    ) {
      outcomes.push(...(await Promise.all(due.map((instance) => instance.start()))))
    }
    const failures = new Set([...outcomes, ...instances.map(({ phase }) => phase.is === 'failed' && phase.failure)])
    const failed = [...failures].filter((failure) => !!failure)
    for (const instance of instances) {
      const failure = failed.length === 0 && this.#stage !== 'stopping' && (await instance.seal())
      if (failure) failed.push(failure)
    }
    for (const instance of instances) this.#staged.delete(instance)

    if (failed.length === 0 && this.#stage !== 'stopping') {
      this.#switch(instances, remove)
      return true
    }
    const ours = failed.filter(({ culprit }) => staged.get(culprit.id) === culprit)
    if (this.#stage === 'running') for (const failure of ours) this.#observer.onFailed(failure)
    await this.#retirements.retire(instances)
    return false
  }

  /** A lazy plugin starts too if it is in use, or has run well and is moving onto new builds: later there is no way back. */
  #dueToStart(staged: readonly Instance[]): Instance[] {
    const onNewBuilds = new Set<Instance>()
    const isNew = (link: Instance) => link.place === 'staged' && !this.#observer.isLastGood(link.build)
    return staged.filter((instance) => {
      const { id, build, links, phase } = instance
      if ([...links.values()].some((link) => isNew(link) || onNewBuilds.has(link))) onNewBuilds.add(instance)
      const inUse = (this.#current.get(id)?.phase.is ?? 'idle') !== 'idle'
      // `services.get` can wait neither for a migration nor for the last good build to take over.
      const cannotWait = build.manifest.lazy?.services && isNew(instance)
      const atRisk = (onNewBuilds.has(instance) || cannotWait) && this.#observer.hasRun(id)
      return phase.is === 'starting' || (phase.is === 'idle' && (!build.manifest.lazy || inUse || atRisk))
    })
  }

  /** The one synchronous step in which new instances take over from old ones. */
  #switch(instances: readonly Instance[], remove: readonly string[]): void {
    const switches: Switch[] = [
      ...remove.toReversed().map((id) => ({ id, before: this.#current.get(id) })),
      ...instances.map((after) => ({ id: after.id, before: this.#current.get(after.id), after })),
    ]
    void this.#retirements.retire(switches.flatMap(({ before }) => before ?? []))
    for (const id of remove) this.#vacate(id)
    for (const instance of instances) {
      instance.place = 'live'
      this.#current.set(instance.id, instance)
      if (instance.visible) instance.tell('commit')
    }
    const visible = instances.filter((instance) => instance.visible)
    for (const instance of instances) if (!instance.visible) this.#standBy(instance)
    for (const instance of visible) instance.tell('resume')
    this.#observer.onSwitched(switches)
  }

  #startEnded(instance: Instance): void {
    this.#observer.onStartEnded(instance)
    const { phase } = instance
    if (instance.place !== 'live') return
    if (phase.is === 'failed') {
      if (phase.failure.culprit === instance) this.#observer.onFailed(phase.failure)
    } else {
      instance.tell('commit')
      instance.tell('resume')
      this.#observer.onWoken(instance)
    }
    this.#observer.onProgress()
  }

  /** Stops the running instance and its dependents ahead of the switch. Their requests and events wait. */
  async #makeRoomFor(newcomer: Instance): Promise<void> {
    const others = this.instances.filter(({ id, place }) => id === newcomer.id && place !== 'staged')
    const leaving = new Set(others.filter((other) => other !== newcomer))
    for (const instance of leaving) for (const user of instance.users) leaving.add(user)
    for (const instance of leaving) if (instance.place === 'live') this.#standBy(instance)
    await within(this.#retirements.retire([...leaving]), this.#around.timing.waitMs, this.#cuts.work.signal)
  }

  #standBy(instance: Instance): void {
    const wake = () => void (instance.place === 'live' && instance.start())
    for (const capability of this.#around.capabilities) capability.standBy?.(instance, wake)
  }

  #vacate(id: string): void {
    this.#current.delete(id)
    for (const capability of this.#around.capabilities) capability.vacate?.(id)
  }
}

/** It holds its id's place, but will never take work again. */
export function isSpent({ place, phase, lost }: Instance): boolean {
  return lost || place === 'retired' || phase.is === 'failed'
}
