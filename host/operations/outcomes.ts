import type { Logger } from 'pino'
import type { Build } from '../builds/build.ts'
import type { Ledger } from '../builds/ledger.ts'
import { isError, type Problem } from '../problems/problem.ts'
import { ProblemLog } from '../problems/problem-log.ts'
import { problemFromThrown } from '../problems/thrown.ts'
import type { Instance, StartFailure } from '../runtime/instance.ts'
import { inPluginTerms } from '../runtime/plugin-problem.ts'
import { isSpent, type RuntimeObserver, type Switch } from '../runtime/runtime.ts'
import type { Tallies } from '../runtime/tallies.ts'
import type { Catalog } from './catalog.ts'
import type { Failures } from './failures.ts'
import type { FaultPolicy } from './fault-policy.ts'
import type { Journal } from './journal.ts'

export interface OutcomeDependencies {
  readonly ledger: Ledger
  readonly catalog: Catalog
  readonly failures: Failures
  readonly faults: FaultPolicy
  readonly journal: Journal
  readonly log: Logger
  readonly tallies: Tallies
  /** What operators have asked for and is still to be done. */
  readonly requests: { readonly restart: Set<string>; readonly force: Set<string> }
  mask(problem: Problem): Problem
  /** The build of a plugin that is away only for a restart or a pause. */
  lastRun(id: string): Build | undefined
  culpritOf(thrown: unknown, owner: Instance): Instance | undefined
  current(id: string): Instance | undefined
  whyStopped(id: string): string
  replan(): void
  listChanged(): void
}

/** Draws the conclusions from what the runtime reports: what is now the last good build, and who is to blame. */
export class Outcomes implements RuntimeObserver {
  readonly #use: OutcomeDependencies
  readonly #problems = new Map<string, { readonly hash: string; readonly log: ProblemLog }>()
  /** What goes wrong in an instance while it is staged, which is no problem of the running one. */
  readonly #early = new WeakMap<Instance, ProblemLog>()
  readonly #excused = new WeakSet<Build>()

  constructor(dependencies: OutcomeDependencies) {
    this.#use = dependencies
  }

  /** What has gone wrong in a plugin since its build started. */
  problemsOf(id: string): readonly Problem[] {
    return this.#problems.get(id)?.log.list() ?? []
  }

  clearProblems(id: string): void {
    this.#problems.delete(id)
  }

  /** A restart beside a running instance is checked in full, as there is something to lose. */
  isProven(build: Build): boolean {
    return this.isLastGood(build) && !this.#use.current(build.id)?.wasActive
  }

  onStarting({ build }: Instance): void {
    if (build.folder !== null && !this.isLastGood(build)) this.#use.failures.noteAttempt(build)
  }

  onStartEnded({ build }: Instance): void {
    this.#use.failures.noteAttemptEnded(build)
  }

  onSwitched(switches: readonly Switch[]): void {
    const { ledger, journal, faults, requests, whyStopped } = this.#use
    for (const { id, before, after } of switches) {
      requests.restart.delete(id)
      const otherBuild = after && this.#problems.get(id)?.hash !== after.build.hash
      if (otherBuild) this.#problems.delete(id)
      if (after && after.build.folder !== null && !this.isLastGood(after.build)) faults.forgive(id)
      if (after?.visible) this.#wentLive(after, before?.wasActive ? before.build : undefined)
      else if (!after && before) journal.stopped(before.build, whyStopped(id))
      if (after && after.build.folder !== null) ledger.update(id, { running: true })
      if (after) for (const problem of this.#early.get(after)?.list() ?? []) this.#note(after.build, problem)
    }
    ledger.save()
  }

  onWoken(instance: Instance): void {
    this.#wentLive(instance, undefined)
    this.#use.ledger.save()
  }

  onFailed({ culprit, problem: unmasked }: StartFailure): void {
    if (this.#excuse(culprit)) return
    const problem = this.#use.mask(
      unmasked.code === 'ACTIVATION_TIMEOUT' ? this.#withEarlyFault(culprit, unmasked) : unmasked,
    )
    const { failures, journal, requests, current, replan } = this.#use
    const runningBuild = (instance: Instance) =>
      current(instance.id) === instance ? undefined : (current(instance.id)?.build ?? this.#use.lastRun(instance.id))
    const isNew = (instance: Instance) => runningBuild(instance)?.hash !== instance.build.hash
    const staged = new Set([culprit])
    for (const { links } of staged) for (const link of links.values()) if (current(link.id) !== link) staged.add(link)
    const [suspect, ...others] = [...staged].filter((link) => isNew(link) && !requests.force.has(link.id))
    const reloaded = [...staged].filter(({ id }) => requests.restart.delete(id))
    const before = current(culprit.id)

    if (!isNew(culprit) && suspect) {
      journal.failed(suspect.build, runningBuild(suspect), failures.blameOneOf([suspect, ...others], culprit, problem))
    } else if (!isNew(culprit) && reloaded.length > 0 && before && !isSpent(before)) {
      const message = `a reload failed, so the running instance was kept: ${culprit.id}: ${problem.message}`
      for (const instance of reloaded) {
        this.#note(instance.build, { ...problem, message })
        journal.failed(instance.build, instance.build, problem)
      }
    } else {
      failures.blame(culprit, problem)
      journal.failed(culprit.build, isNew(culprit) ? runningBuild(culprit) : undefined, problem)
    }
    this.#use.ledger.save()
    replan()
  }

  onProblem(instance: Instance, unmasked: Problem): void {
    const problem = this.#use.mask(unmasked)
    const { id, build } = instance
    const tally = this.#use.tallies.peek(id)
    if (tally) tally.failures++
    const running = this.#use.current(id)?.build
    if (instance.place === 'staged') {
      this.#early.set(instance, this.#early.get(instance) ?? new ProblemLog())
      if (this.#early.get(instance)?.add(problem))
        this.#use.log.warn({ plugin: id, problems: [problem] }, `${id} ${build.version} has a problem`)
      return
    }
    const replaced = running && running.hash !== build.hash && instance.wasActive
    const isNew = replaced
      ? this.#note(running, {
          ...problem,
          severity: 'warning',
          message: `in ${build.version}, which it replaced: ${problem.message}`,
        })
      : (running && running.hash !== build.hash) || this.#note(build, problem)
    // A handler that fails on every event would otherwise flood the log.
    const level = isNew ? (isError(problem) ? 'error' : 'warn') : 'debug'
    this.#use.log[level]({ plugin: id, problems: [problem] }, `${id} ${build.version} has a problem`)
  }

  onFault(owner: Instance, thrown: unknown): void {
    const instance = this.#use.culpritOf(thrown, owner) ?? owner
    const hint = 'Catch the error where it happens. A plugin that keeps doing this is stopped and restarted.'
    const problem = inPluginTerms(
      problemFromThrown(thrown, 'UNCAUGHT_ERROR', 'an uncaught error', hint),
      instance.build,
    )
    this.onProblem(instance, problem)
    const stop = instance.visible && this.#use.faults.count(instance.id, this.#use.mask(problem))
    if (stop) this.#use.journal.failed(instance.build, undefined, stop)
  }

  onProgress(): void {
    this.#use.replan()
  }

  hasRun(id: string): boolean {
    return this.#use.catalog.lastGood.has(id)
  }

  isLastGood({ id, hash }: Build): boolean {
    return this.#use.catalog.lastGood.get(id)?.hash === hash
  }

  /** A start that failed on top of a dead process is tried again with a new one. Only once, as it may be the killer. */
  #excuse(culprit: Instance): boolean {
    const beneath = new Set(culprit.links.values())
    for (const { links } of beneath) for (const link of links.values()) beneath.add(link)
    const dead = [...beneath].filter(({ down }) => down)
    if (dead.length === 0 || this.#excused.has(culprit.build)) return false
    this.#excused.add(culprit.build)
    for (const instance of dead) instance.lost = true
    this.#use.replan()
    return true
  }

  /** An error in a timer or callback is the likeliest reason that a start never finished. */
  #withEarlyFault(instance: Instance, timeout: Problem): Problem {
    const fault = this.#early.get(instance)?.list().find(isError)
    return fault ? { ...fault, code: timeout.code, message: `${timeout.message}, after ${fault.message}` } : timeout
  }

  #wentLive({ id, build }: Instance, running: Build | undefined): void {
    const { catalog, ledger, journal } = this.#use
    const before = running ?? catalog.lastGood.get(id)
    const record = ledger.plugins.get(id)
    const resumed = !running && (build.folder === null || (before !== undefined && record?.running === true))
    catalog.markGood(build)
    if (record?.failure?.hash === build.hash) ledger.update(id, { failure: undefined })
    journal.started(build, before, running !== undefined, resumed)
  }

  #note({ id, hash }: Build, problem: Problem): boolean {
    const entry = this.#problems.get(id) ?? { hash, log: new ProblemLog() }
    this.#problems.set(id, entry)
    const isNew = entry.log.add(problem)
    if (isNew) this.#use.listChanged()
    return isNew
  }
}
