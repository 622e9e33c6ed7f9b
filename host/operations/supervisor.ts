import type { Logger } from 'pino'
import type { Build, Offer } from '../builds/build.ts'
import type { DataFolder } from '../builds/data-folder.ts'
import { PluginsFolder } from '../builds/plugins-folder.ts'
import { error, isError, type Problem, warning } from '../problems/problem.ts'
import { ProblemLog } from '../problems/problem-log.ts'
import { describeThrown, problemFromThrown, stackOf } from '../problems/thrown.ts'
import { hasManifest } from '../resolver/candidate.ts'
import type { Engines } from '../resolver/ranges.ts'
import { type Plan, resolvePlugins, type Verdict } from '../resolver/resolve-plugins.ts'
import type { Capability } from '../runtime/capability.ts'
import { Runtime } from '../runtime/runtime.ts'
import type { Timing } from '../runtime/timing.ts'
import { type Deferred, deferred } from '../runtime/within.ts'
import { Catalog } from './catalog.ts'
import { Failures } from './failures.ts'
import { FaultPolicy } from './fault-policy.ts'
import { Journal, type Publish } from './journal.ts'
import { Outcomes } from './outcomes.ts'
import { entryFor, type PluginEntry, type PluginList, type PluginState } from './plugin-list.ts'

export interface SupervisorOptions {
  readonly data: DataFolder
  readonly folder: { readonly root: string; readonly watch: boolean } | undefined
  readonly objects: readonly Offer[]
  readonly capabilities: readonly Capability[]
  readonly engines: Engines
  readonly timing: Timing
  readonly log: Logger
  readonly publish: Publish
}

/** How long `settled` waits for an old instance that is still answering requests. */
const DRAIN_PATIENCE_MS = 500

/** Keeps what runs in step with what should: whenever anything changes, it makes a plan and applies it. */
export class Supervisor {
  readonly runtime: Runtime
  readonly catalog: Catalog
  readonly failures: Failures
  readonly faults: FaultPolicy
  readonly journal: Journal
  readonly outcomes: Outcomes
  readonly folder: PluginsFolder | undefined
  readonly requests: { readonly restart: Set<string>; readonly force: Set<string> } = {
    restart: new Set(),
    force: new Set(),
  }

  readonly #options: SupervisorOptions
  readonly #hostProblems = new ProblemLog()
  readonly #listeners = new Set<() => void>()
  #stage: 'scanning' | 'booting' | 'running' | 'stopped' = 'scanning'
  #plan: Plan<Offer> = { steps: [], verdicts: [] }
  #verdicts = new Map<string | null, Verdict<Offer>>()
  /** What was last said of each plugin that is not running. It stands while the plugin is starting. */
  #setbacks = new Map<string | null, Verdict<Offer>>()
  #replanning = false
  #planMs = 0
  #nextPlan: Deferred = deferred()
  #collecting: Promise<void> = Promise.resolve()

  constructor(options: SupervisorOptions) {
    const { data, folder, log, timing } = options
    const { ledger, store } = data
    const replan = () => this.replan()
    this.#options = options
    this.catalog = new Catalog(data, options.objects)
    this.failures = new Failures(ledger, this.catalog)
    this.faults = new FaultPolicy(this.catalog, timing.backoffMs, replan)
    this.journal = new Journal(ledger, log, options.publish)
    const { catalog, failures, faults, journal, requests } = this
    this.outcomes = new Outcomes({
      ...{ ledger, catalog, failures, faults, journal, requests, log, replan },
      current: (id) => this.runtime.current.get(id),
      whyStopped: (id) => whyStopped(this.#verdicts.get(id)),
      listChanged: () => this.#notify(),
    })
    this.runtime = new Runtime(options.capabilities, this.outcomes, log, timing)
    this.folder =
      folder &&
      new PluginsFolder({
        ...{ ...folder, store, timing },
        knownSnapshot: (path) => ledger.snapshotOf(path),
        held: (path) => catalog.held(path),
        onChange: (changes) => this.#folderChanged(changes),
        onError: (thrown) => this.reportUntraced(thrown),
      })
  }

  /** The first scan has been applied, and the host is not stopping. */
  get ready(): boolean {
    return this.#stage === 'running'
  }

  /** Resolves when the first scan has been applied. */
  async start(): Promise<void> {
    await this.folder?.scanNow()
    if (!this.folder?.problem) this.catalog.markFolderRead()
    await this.catalog.restore()
    this.failures.restore()
    if (this.#stage === 'stopped') return
    this.#stage = 'booting'
    await this.settled()
    if (this.#stage === 'booting') this.#stage = 'running'
    this.#planned()
  }

  async stop(): Promise<void> {
    this.#stage = 'stopped'
    this.faults.close()
    this.#planned()
    await Promise.all([this.runtime.stop(), this.folder?.close(), this.#collecting])
  }

  async rescan(): Promise<void> {
    await this.folder?.scanNow()
    await this.settled()
  }

  /** Plans again, and resolves once nothing more can be done. */
  async settled(): Promise<void> {
    this.replan()
    const working = () => this.#stage === 'scanning' || this.#replanning || this.runtime.busy.size > 0
    while (this.#stage !== 'stopped' && working()) await this.nextPlan()
    await this.runtime.disposals(DRAIN_PATIENCE_MS)
    await this.#collect()
  }

  nextPlan(): Promise<void> {
    return this.#nextPlan.promise
  }

  replan(): void {
    if (this.#replanning || this.#stage === 'scanning') return
    this.#replanning = true
    const run = () => {
      this.#replanning = false
      if (this.#stage !== 'stopped') this.#reconcile()
    }
    // While many plugins are starting, planning after each would take longer than starting them.
    if (this.runtime.busy.size > 0 && this.#planMs > 2) setTimeout(run, this.#planMs * 4)
    else setImmediate(run)
  }

  /** Whether a plugin with no instance is about to get one back, because the host itself is starting. */
  isReturning(id: string): boolean {
    if (this.#stage === 'scanning') return true
    return (
      this.#stage === 'booting' &&
      this.#ranBefore(id) &&
      (this.#verdicts.size === 0 || this.#verdicts.get(id)?.state === 'ok')
    )
  }

  verdictOn(id: string): Verdict<Offer> | undefined {
    return this.#verdicts.get(id)
  }

  /** Calls the listener whenever the list may have changed. Returns the way to stop that. */
  watch(listener: () => void): () => void {
    this.#listeners.add(listener)
    return () => this.#listeners.delete(listener)
  }

  list(): PluginList {
    const { saveError } = this.#options.data.ledger
    const problems = [this.folder?.problem, saveError ? unsaved(saveError) : undefined, ...this.#hostProblems.list()]
    return {
      plugins: this.#plan.verdicts.flatMap((verdict) => this.entryOf(verdict) ?? []),
      problems: problems.filter((problem) => problem !== undefined),
    }
  }

  /** A plugin that is starting for the first time has no entry yet. */
  entryOf(planned: Verdict<Offer>): PluginEntry | undefined {
    const { id } = planned
    const instance = planned.state === 'ok' && id !== null ? this.runtime.current.get(id) : undefined
    const verdict = instance || planned.state !== 'ok' ? planned : this.#setbacks.get(id)
    if (!verdict) return undefined
    const state: PluginState = verdict.state === 'ok' ? (instance?.wasActive ? 'active' : 'idle') : verdict.state
    const entry = entryFor(verdict, state, instance?.build)
    if (id === null) return entry
    return { ...entry, problems: [...entry.problems, ...this.#rollbackNotice(id), ...this.outcomes.problemsOf(id)] }
  }

  /** Files an uncaught error under the plugin in its stack. Returns false if there is none. */
  trace(thrown: unknown): boolean {
    const origin = this.#options.data.store.buildIn(stackOf(thrown) ?? '')
    if (!origin) return false
    const instance = this.runtime.instances.find(({ build }) => build.hash === origin.hash)
    if (instance) this.outcomes.onFault(instance, thrown)
    else {
      const hint = `Have ${origin.id} close what it opens in onDispose, or pass it ctx.signal.`
      this.#report(problemFromThrown(thrown, 'UNCAUGHT_ERROR', `a stopped build of ${origin.id} raised an error`, hint))
    }
    return true
  }

  reportUntraced(thrown: unknown): void {
    const hint = 'Throw Error objects, and listen for "error" on every socket and stream, so that the source shows.'
    this.#report(
      problemFromThrown(thrown, 'UNTRACED_ERROR', 'an uncaught error that no plugin can be blamed for', hint),
    )
  }

  #report(problem: Problem): void {
    const isNew = this.#hostProblems.add(problem)
    this.#options.log[isNew ? 'error' : 'debug']({ problems: [problem] }, 'the host has a problem')
    if (isNew) this.#notify()
  }

  #folderChanged(changes: ReadonlyMap<string, Offer | undefined>): void {
    const problem = this.folder?.problem
    if (problem) this.#options.log.error({ problems: [problem] }, 'the host has a problem')
    else this.catalog.applyChanges(changes)
    this.replan()
  }

  #reconcile(): void {
    const started = performance.now()
    const { ledger } = this.#options.data
    const { catalog, runtime } = this
    const failureOf = (build: Build) => this.faults.pauseOf(build.id) ?? this.failures.of(build)
    this.#plan = resolvePlugins({
      candidates: catalog.candidates(),
      engines: this.#options.engines,
      running: this.#running(),
      lastGood: catalog.lastGood,
      disabled: new Set([...ledger.plugins].flatMap(([id, { disabled }]) => (disabled ? [id] : []))),
      forced: this.requests.force,
      failureOf,
    })
    const { steps, verdicts } = this.#plan
    this.#verdicts = new Map(verdicts.map((verdict) => [verdict.id, verdict]))
    for (const [id, verdict] of this.#verdicts) if (verdict.state !== 'ok') this.#setbacks.set(id, verdict)
    for (const id of this.#setbacks.keys()) {
      if (!this.#verdicts.has(id) || (this.#verdicts.get(id)?.state === 'ok' && runtime.current.has(id ?? '')))
        this.#setbacks.delete(id)
    }
    this.journal.refusals(verdicts, (build) => hasManifest(build) && failureOf(build) !== undefined)
    runtime.apply(steps, this.requests.restart)

    for (const { id, build } of steps) if (catalog.lastGood.get(id)?.hash === build.hash) catalog.markGood(build)
    if (runtime.busy.size === 0) this.#tidy()
    ledger.save()
    this.#planMs = performance.now() - started
    this.#planned()
  }

  /** During a start, what ran before the last stop is protected as if it still did. */
  #running(): Map<string, Build> {
    const running = new Map<string, Build>()
    const { lastGood } = this.catalog
    if (this.#stage === 'booting') for (const [id, build] of lastGood) if (this.#ranBefore(id)) running.set(id, build)
    for (const [id, { build }] of this.runtime.current) {
      const good = lastGood.get(id)
      running.set(id, good?.hash === build.hash ? good : build)
    }
    return running
  }

  #ranBefore(id: string): boolean {
    return this.#options.data.ledger.plugins.get(id)?.running === true
  }

  #tidy(): void {
    const { ledger } = this.#options.data
    for (const id of ledger.plugins.keys()) {
      if (!this.#verdicts.has(id)) {
        this.faults.forgive(id)
        this.outcomes.clearProblems(id)
      }
      if (this.#ranBefore(id) && !this.runtime.current.has(id)) ledger.update(id, { running: false })
    }
    this.catalog.forgetAllBut((id) => this.#verdicts.has(id))
    this.failures.prune()
    this.requests.restart.clear()
    void this.#collect()
  }

  #collect(): Promise<void> {
    const collect = async () => {
      if (this.#stage !== 'stopped') await this.catalog.collect(() => this.runtime.instances)
    }
    this.#collecting = this.#collecting
      .then(() => this.folder?.betweenScans(collect))
      .catch((thrown) => this.#options.log.warn(`old builds could not be deleted: ${describeThrown(thrown)}`))
    return this.#collecting
  }

  #rollbackNotice(id: string): Problem[] {
    const pinned = this.catalog.pinOf(id)
    const [offered] = this.catalog.offersOf(id)
    if (!pinned || !offered) return []
    const message = `it was rolled back to ${pinned.version}, and its folder holds ${offered.version ?? 'another build'}`
    return [warning('ROLLED_BACK', message, `Copy in a new build, or run "mortise rollback ${id} --undo".`)]
  }

  #planned(): void {
    const planned = this.#nextPlan
    this.#nextPlan = deferred()
    planned.resolve()
    this.#notify()
  }

  #notify(): void {
    for (const listener of this.#listeners) listener()
  }
}

function whyStopped(verdict: Verdict<Offer> | undefined): string {
  if (!verdict) return 'it was removed'
  return verdict.state === 'disabled'
    ? 'it was disabled'
    : (verdict.problems.find(isError)?.message ?? 'it was replaced')
}

function unsaved(cause: unknown): Problem {
  return error(
    'DATA_UNWRITABLE',
    `changes to plugins cannot be saved in the data folder (${describeThrown(cause)})`,
    'Free some space on its disk. Until then, a restart forgets the latest changes.',
  )
}
