import type { Logger } from 'pino'
import type { Plugin, PluginContext } from '../../plugin-sdk/index.ts'
import type { Build } from '../builds/build.ts'
import { requireFunction } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { Problem } from '../problems/problem.ts'
import type { Capability, Part, PluginScope } from './capability.ts'
import { CleanupStack } from './cleanup-stack.ts'
import { prepareLoader } from './loader/load-plugin.ts'
import { OwnedTimers } from './owned-timers.ts'
import { inPluginTerms } from './plugin-problem.ts'
import { activationProblem, activationTimeout, loadProblem, migrationTimeout } from './start-problems.ts'
import { TimeBudget } from './time-budget.ts'
import type { Timing } from './timing.ts'
import type { Watchdog } from './watchdog.ts'
import { type Deferred, deferred, isThenable, within } from './within.ts'

const TIMER_WORK_MS = 1000

/** Why an instance did not start. The culprit is the instance itself, or one that it depends on. */
export interface StartFailure {
  readonly culprit: Instance
  readonly problem: Problem
}

export type Phase =
  | { readonly is: 'idle' }
  | { readonly is: 'starting'; readonly outcome: Promise<StartFailure | undefined> }
  | { readonly is: 'started' }
  | { readonly is: 'failed'; readonly failure: StartFailure }
  | { readonly is: 'stopped' }

/** What an instance needs from the runtime around it. */
export interface Surroundings {
  readonly capabilities: readonly Capability[]
  readonly log: Logger
  readonly timing: Timing
  readonly watchdog: Watchdog
  /** These abort partway through a shutdown: first waiting for plugins' work ends, then waiting for cleanup. */
  readonly cuts: { readonly work: AbortSignal; readonly cleanup: AbortSignal }
  /** Whether this build is the one that last ran well, and so can skip the checks that only a new one needs. */
  isProven(build: Build): boolean
  /** Resolves once every other instance of this plugin has been disposed. */
  makeRoomFor(instance: Instance): Promise<void>
  onStarting(instance: Instance): void
  onStartEnded(instance: Instance): void
  onProblem(instance: Instance, problem: Problem): void
  onFault(instance: Instance, thrown: unknown): void
}

/** One run of one build, from idle to disposed. It is visible only while it is both started and live. */
export class Instance implements PluginScope {
  readonly id: string
  readonly build: Build
  readonly links: ReadonlyMap<string, Instance>
  readonly cleanup: CleanupStack
  /** Instances linked to this one that have not been disposed. */
  readonly users = new Set<Instance>()
  phase: Phase = { is: 'idle' }
  place: 'staged' | 'live' | 'retired' = 'staged'
  /** Whether every other instance of the plugin must be gone before this one's code runs. */
  waitsForRoom: boolean
  /** Whether it has ever been visible. */
  wasActive = false
  /** Its process has ended. It keeps its place for a pause. */
  down = false
  /** Its process has ended, and it is time to replace it. */
  lost = false
  /** While it drains: the active instances that were withdrawn with it, itself included. */
  leavesWith: ReadonlySet<Instance> | undefined

  readonly #around: Surroundings
  readonly #abort = new AbortController()
  #log: Logger | undefined
  #parts: readonly Part[] = []
  #timers: OwnedTimers | undefined
  #working = 0
  #quiet: Deferred | undefined

  constructor(build: Build, links: readonly Instance[], around: Surroundings) {
    this.id = build.id
    this.build = build
    this.links = new Map(links.map((link) => [link.id, link]))
    this.waitsForRoom = build.manifest.upgrade === 'stop-first'
    this.#around = around
    const report = (problem: Problem) => this.report(problem)
    this.cleanup = new CleanupStack({ limitMs: around.timing.disposeMs, cut: around.cuts.cleanup, report })
    for (const link of links) link.users.add(this)
  }

  get log(): Logger {
    this.#log ??= this.#around.log.child({ plugin: this.id })
    return this.#log
  }

  get stopped(): boolean {
    return this.phase.is === 'stopped'
  }

  get visible(): boolean {
    return this.phase.is === 'started' && this.place === 'live'
  }

  enter(): void {
    this.#working++
  }

  leave(): void {
    if (--this.#working > 0 || !this.#quiet) return
    this.#quiet.resolve()
    this.#quiet = undefined
  }

  report(problem: Problem): void {
    this.#around.onProblem(this, inPluginTerms(problem, this.build))
  }

  /** Starts the instance, after those it depends on. Safe to call again; never rejects. */
  async start(): Promise<StartFailure | undefined> {
    if (this.phase.is === 'idle') this.#begin(false)
    if (this.phase.is === 'starting') return this.phase.outcome
    return this.phase.is === 'failed' ? this.phase.failure : undefined
  }

  startNow(): void {
    if (this.phase.is === 'idle') {
      for (const link of this.#needed()) link.startNow()
      this.#begin(true)
    }
    if (this.phase.is === 'failed') {
      const { message, hint } = this.phase.failure.problem
      throw new MortiseError('PLUGIN_FAILED', `${this.id} did not start: ${message}`, hint, { plugin: this.id })
    }
    if (this.phase.is === 'starting') {
      const message = `${this.id} is still starting, and services.get cannot wait for it`
      const hint = `Remove "services" from "lazy" in its manifest. It suits only a CommonJS entry with a synchronous activate, and no migration to run when first installed.`
      throw new MortiseError('PLUGIN_STARTING', message, hint, { plugin: this.id })
    }
  }

  /** Makes lasting what a started instance has held back. */
  async seal(): Promise<StartFailure | undefined> {
    try {
      if (this.phase.is === 'started') for (const sealing of this.#sealings()) await sealing
      return undefined
    } catch (thrown) {
      return this.#failure(activationProblem(thrown))
    }
  }

  /** Calls one of the switch's steps on every part. */
  tell(step: 'commit' | 'resume' | 'withdraw'): void {
    if (step === 'commit') this.wasActive = true
    for (const part of this.#parts) part[step]?.()
  }

  /** Resolves when no work is running in it. */
  quiet(): Promise<void> {
    if (this.#working === 0) return Promise.resolve()
    this.#quiet ??= deferred()
    return this.#quiet.promise
  }

  /** Lets running work finish. Open streams are closed after a short time, and the rest after a long one. */
  async drain(): Promise<void> {
    const { timing, cuts } = this.#around
    if (this.phase.is === 'starting') await this.phase.outcome
    await this.#timerWork()
    for (const [what, ms] of [
      ['streams', timing.drainMs],
      ['everything', Math.max(0, timing.requestDrainMs - timing.drainMs)],
    ] as const) {
      if (this.#working === 0 || (await within(this.quiet(), ms, cuts.work))) return
      for (const part of this.#parts) part.interrupt?.(what)
    }
    // Closing a connection lets its request clean up, which takes a turn or two.
    if (this.#working > 0) await within(this.quiet(), 50)
  }

  async dispose(): Promise<void> {
    this.#abort.abort()
    await this.cleanup.dispose()
    this.#timers?.endIntervals()
    await this.#timerWork()
    this.#timers?.end()
    this.phase = { is: 'stopped' }
    this.#parts = []
    this.#timers = undefined
    for (const link of this.links.values()) link.users.delete(this)
  }

  /** A timer's async callback may be halfway through using a service. It may also be an endless loop, so not for long. */
  async #timerWork(): Promise<void> {
    const running = this.#timers?.running
    if (running) await within(running, Math.min(TIMER_WORK_MS, this.#around.timing.drainMs), this.#around.cuts.work)
  }

  #needed(): Instance[] {
    const canWait = (link: Instance) =>
      link.phase.is === 'idle' && link.build.manifest.lazy?.services && !link.#elsewhere()
    return [...this.links.values()].filter((link) => !canWait(link))
  }

  #elsewhere(): ReturnType<NonNullable<Capability['loaderFor']>> {
    return this.#around.capabilities.find(({ loaderFor }) => loaderFor)?.loaderFor?.(this)
  }

  /** Awaits only what is not yet done, so that a synchronous plugin has started by the time this returns. */
  #begin(urgent: boolean): void {
    const outcome = deferred<StartFailure | undefined>()
    this.phase = { is: 'starting', outcome: outcome.promise }
    void this.#run(urgent, (failure) => {
      this.phase = failure ? { is: 'failed', failure } : { is: 'started' }
      this.#around.onStartEnded(this)
      outcome.resolve(failure)
    })
  }

  async #run(urgent: boolean, end: (failure?: StartFailure) => void): Promise<void> {
    const waiting = this.#needed().filter(({ phase }) => phase.is !== 'started')
    // The extra turn keeps a long chain of dependencies off the call stack.
    const failures =
      waiting.length > 0 ? await Promise.all(waiting.map((link) => Promise.resolve().then(() => link.start()))) : []
    const inherited = failures.find(Boolean)
    if (inherited) return end(inherited)

    const { timing, cuts, watchdog } = this.#around
    const proven = this.#around.isProven(this.build)
    const limited = (limitMs: number, overdue: (limitMs: number) => MortiseError) =>
      new TimeBudget({ limitMs, overdue, cut: cuts.work, watchdog, guarded: !proven })
    const [activation, migration] = [
      limited(timing.activationMs, activationTimeout),
      limited(timing.migrationMs, migrationTimeout),
    ]
    const stopFirst = () => this.#around.makeRoomFor(this)
    let toProblem = loadProblem
    try {
      this.#around.onStarting(this)
      const preparing = this.#elsewhere()?.() ?? prepareLoader(this.build)
      const load = isThenable(preparing) ? await preparing : preparing
      if (this.waitsForRoom && !urgent) await stopFirst()

      const timers = new OwnedTimers((thrown) => this.#around.onFault(this, thrown))
      this.#timers = timers
      const loading = activation.spend(() => load(timers))
      const plugin = (isThenable(loading) ? await loading : loading) as Plugin

      toProblem = activationProblem
      const context = this.#context()
      for (const part of this.#parts) {
        const settingUp = part.setUp?.(plugin, stopFirst)
        if (settingUp) await migration.spend(() => settingUp)
      }
      const activating = activation.spend(() => plugin.activate(context))
      if (isThenable(activating)) await activating
      if (!urgent && !proven) {
        for (const part of this.#parts) if (part.prepare) await activation.spend(() => part.prepare?.())
      }
      // An idle instance that is woken has no transaction to seal it.
      if (this.place !== 'staged') for (const sealing of this.#sealings()) await sealing
    } catch (thrown) {
      return end(this.#failure(toProblem(thrown)))
    }
    end()
  }

  *#sealings(): Generator<Promise<unknown>> {
    for (const part of this.#parts) {
      const sealing = part.seal?.()
      if (sealing) yield sealing
    }
  }

  #failure(problem: Problem): StartFailure {
    return { culprit: this, problem: inPluginTerms(problem, this.build) }
  }

  #context(): PluginContext {
    this.#parts = this.#around.capabilities.map((capability) => capability.attach(this))
    const own: Partial<PluginContext> = {
      id: this.id,
      version: this.build.version,
      log: this.log,
      signal: this.#abort.signal,
      onDispose: (dispose) =>
        this.cleanup.add({ what: 'an onDispose callback', dispose: requireFunction(dispose, 'onDispose') }),
    }
    // Getters are copied as getters, so that what a plugin never uses is never made.
    for (const { api } of this.#parts) Object.defineProperties(own, Object.getOwnPropertyDescriptors(api))
    return own as PluginContext
  }
}
