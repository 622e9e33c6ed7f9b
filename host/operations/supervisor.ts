import pLimit, { type LimitFunction } from 'p-limit'
import type { Logger } from 'pino'
import type { AuditNote } from '../accounts/audit-log.ts'
import type { Offer } from '../builds/build.ts'
import type { DataFolder } from '../builds/data-folder.ts'
import { PluginsFolder } from '../builds/plugins-folder.ts'
import type { TrustedKeys } from '../builds/trusted-keys.ts'
import type { Problem } from '../problems/problem.ts'
import { describeThrown } from '../problems/thrown.ts'
import { hasManifest } from '../resolver/candidate.ts'
import type { Engines } from '../resolver/ranges.ts'
import { type ResolverInput, resolvePlugins, type Verdict } from '../resolver/resolve-plugins.ts'
import type { Capability } from '../runtime/capability.ts'
import { Runtime } from '../runtime/runtime.ts'
import type { Tallies } from '../runtime/tallies.ts'
import type { Timing } from '../runtime/timing.ts'
import { type Deferred, deferred } from '../runtime/within.ts'
import { Catalog } from './catalog.ts'
import { Failures } from './failures.ts'
import { FaultPolicy } from './fault-policy.ts'
import { HostProblems } from './host-problems.ts'
import { Journal, type Publish } from './journal.ts'
import { Outcomes } from './outcomes.ts'
import type { PluginList } from './plugin-list.ts'
import { Status, unsavedLedger } from './status.ts'
import { culpritOf } from './uncaught.ts'

export interface SupervisorOptions {
  readonly data: DataFolder
  readonly folder: { readonly root: string; readonly watch: boolean } | undefined
  readonly objects: readonly Offer[]
  readonly trust?: TrustedKeys
  readonly capabilities: readonly Capability[]
  readonly engines: Engines
  readonly timing: Timing
  readonly log: Logger
  readonly publish: Publish
  readonly tallies: Tallies
  audit(note: AuditNote): void
  /** Takes secrets out of a problem. */
  mask(problem: Problem): Problem
  /** Problems that last as long as their cause: one plugin's, or without an id, the host's. */
  standingProblems(id?: string): readonly Problem[]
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
  readonly status: Status
  readonly hostProblems: HostProblems
  readonly folder: PluginsFolder | undefined
  /** What operators ask for is done one thing at a time. */
  readonly inTurn: LimitFunction = pLimit(1)
  readonly requests: { readonly restart: Set<string>; readonly force: Set<string> } = {
    restart: new Set(),
    force: new Set(),
  }

  readonly #options: SupervisorOptions
  readonly #listeners = new Set<() => void>()
  #stage: 'scanning' | 'booting' | 'running' | 'stopped' = 'scanning'
  #replanning = false
  #planMs = 0
  #nextPlan: Deferred = deferred()
  #collecting: Promise<void> = Promise.resolve()

  constructor(options: SupervisorOptions) {
    const { data, folder, log, timing } = options
    const { ledger, store } = data
    const replan = () => this.replan()
    this.#options = options
    this.catalog = new Catalog(data, options.objects, options.trust)
    this.failures = new Failures(ledger, this.catalog)
    this.faults = new FaultPolicy(this.catalog, timing.backoffMs, replan)
    this.journal = new Journal(ledger, log, options.publish, options.audit)
    const { catalog, failures, faults, journal, requests } = this
    this.outcomes = new Outcomes({
      ...{ ledger, catalog, failures, faults, journal, requests, log, replan },
      mask: options.mask,
      tallies: options.tallies,
      lastRun: (id) => this.catalog.lastRun(id),
      culpritOf: (thrown, owner) => culpritOf(thrown, store, this.runtime.instances, owner),
      current: (id) => this.runtime.current.get(id),
      whyStopped: (id) => this.status.whyStopped(id),
      listChanged: () => this.#notify(),
    })
    this.runtime = new Runtime(options.capabilities, this.outcomes, log, timing)
    this.status = new Status(catalog, this.runtime.current, (id) => [
      ...options.standingProblems(id).map(options.mask),
      ...this.outcomes.problemsOf(id),
    ])
    this.hostProblems = new HostProblems({
      ...{ store, log, mask: options.mask },
      instances: () => this.runtime.instances,
      onFault: (instance, thrown) => this.outcomes.onFault(instance, thrown),
      listChanged: () => this.#notify(),
    })
    this.folder =
      folder &&
      new PluginsFolder({
        ...{ ...folder, store, timing, trust: options.trust },
        knownSnapshot: (path) => ledger.snapshotOf(path),
        held: (path) => catalog.held(path),
        onChange: (changes) => this.#folderChanged(changes),
        onError: (thrown) => this.hostProblems.reportUntraced(thrown),
      })
  }

  /** The first scan has been applied, and the host is not stopping. */
  get ready(): boolean {
    return this.#stage === 'running'
  }

  get stopped(): boolean {
    return this.#stage === 'stopped'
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
    this.folder?.startWatching().catch((thrown) => this.hostProblems.reportUntraced(thrown))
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

  /** Gives a plugin's failed builds another try, after something that they may have failed on has changed. */
  retry(id: string): Promise<void> {
    this.failures.forgive(id)
    return this.settled()
  }

  /** Runs work during which no old build is deleted. */
  keepingBuilds(work: () => Promise<void>): Promise<void> {
    const done = this.#collecting.then(work)
    this.#collecting = done.catch(() => {})
    return done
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

  /** Whether a plugin with no instance is about to get one back, after a restart or a pause. */
  isReturning(id: string): boolean {
    if (this.#stage === 'scanning') return true
    const planned = this.#replanning || this.verdictOn(id)?.state === 'ok'
    return this.#stage !== 'stopped' && planned && this.catalog.lastRun(id) !== undefined && !this.faults.pauseOf(id)
  }

  verdictOn(id: string): Verdict<Offer> | undefined {
    return this.status.verdictOn(id)
  }

  /** Calls the listener whenever the list may have changed. Returns the way to stop that. */
  watch(listener: () => void): () => void {
    this.#listeners.add(listener)
    return () => this.#listeners.delete(listener)
  }

  list(): PluginList {
    const { saveError } = this.#options.data.ledger
    const problems = [
      this.folder?.problem,
      saveError ? unsavedLedger(saveError) : undefined,
      ...this.#options.standingProblems(),
      ...this.hostProblems.list(),
    ]
    return {
      plugins: this.status.entries(),
      problems: problems.filter((problem) => problem !== undefined),
    }
  }

  #folderChanged(changes: ReadonlyMap<string, Offer | undefined>): void {
    const problem = this.folder?.problem
    if (problem) this.#options.log.error({ problems: [problem] }, 'the host has a problem')
    else this.catalog.applyChanges(changes)
    this.replan()
  }

  /** What the next plan would be made from. */
  situation(): Required<ResolverInput<Offer>> {
    const { ledger } = this.#options.data
    return {
      candidates: this.catalog.candidates(),
      engines: this.#options.engines,
      running: this.catalog.running(this.runtime.current),
      lastGood: this.catalog.lastGood,
      disabled: new Set([...ledger.plugins].flatMap(([id, { disabled }]) => (disabled ? [id] : []))),
      forced: this.requests.force,
      failureOf: (build) => this.failures.of(build),
      pauseOf: (id) => this.faults.pauseOf(id),
    }
  }

  #reconcile(): void {
    const started = performance.now()
    const { ledger } = this.#options.data
    const { catalog, runtime } = this
    const situation = this.situation()
    const { running, failureOf, pauseOf } = situation
    const { steps, verdicts } = resolvePlugins(situation)
    this.status.update(verdicts)
    this.journal.refusals(
      verdicts,
      (build) => hasManifest(build) && (pauseOf(build.id) ?? failureOf(build)) !== undefined,
    )
    runtime.apply(steps, this.requests.restart, running)

    for (const { id, build } of steps) if (catalog.lastGood.get(id)?.hash === build.hash) catalog.markGood(build)
    if (runtime.busy.size === 0) this.#tidy()
    ledger.save()
    this.#planMs = performance.now() - started
    this.#planned()
  }

  #tidy(): void {
    const { ledger } = this.#options.data
    const { current } = this.runtime
    if (this.failures.offerAnotherTry(current)) {
      this.replan()
      return
    }
    const paused = this.faults.anyPaused
    for (const [id, { running }] of ledger.plugins) {
      const verdict = this.verdictOn(id)
      if (!verdict) {
        this.faults.forgive(id)
        this.outcomes.clearProblems(id)
      }
      if (running && !current.has(id) && !paused) ledger.update(id, { running: false })
    }
    this.catalog.forgetAllBut((id) => this.verdictOn(id) !== undefined)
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
