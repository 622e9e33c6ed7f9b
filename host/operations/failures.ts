import semver from 'semver'
import type { Build } from '../builds/build.ts'
import type { Ledger } from '../builds/ledger.ts'
import { OBJECT_STAMP } from '../builds/object-plugin.ts'
import { error, type Problem } from '../problems/problem.ts'
import type { Instance } from '../runtime/instance.ts'
import type { Catalog } from './catalog.ts'

interface Failure {
  readonly problem: Problem
  readonly stamp: string
  /** Other plugins that had a part in it, and how things stood with them. */
  readonly related: readonly string[]
  readonly situation: string
  /** Set when the build is only one of several that may have broken this dependent. */
  readonly suspectedBy?: string
  /** Set when it failed on top of builds that were being tried with it, so that the fault may be theirs. */
  readonly triedWith?: { readonly build: Build; readonly links: readonly Build[] }
}

const MOST_INTERRUPTED_STARTS = 3

/** Remembers which builds failed, until something changes that makes another try worthwhile. */
export class Failures {
  readonly #ledger: Ledger
  readonly #catalog: Catalog
  readonly #byId = new Map<string, Map<string, Failure>>()
  /** Builds that the host died starting. They are tried again last, one at a time, so that only the guilty one is counted. */
  readonly #postponed = new Map<string, Build>()
  readonly #retried = new WeakSet<Build>()

  constructor(ledger: Ledger, catalog: Catalog) {
    this.#ledger = ledger
    this.#catalog = catalog
  }

  restore(): void {
    for (const [id, { failure, attempt }] of this.#ledger.plugins) {
      const good = this.#catalog.lastGood.get(id)
      for (const offer of this.#catalog.offersOf(id)) {
        if (!offer.code || offer.hash === good?.hash) continue
        const build = offer as Build
        // A restart may bring new variables, and only loading the build shows which settings it wants.
        if (good && failure?.stamp === offer.stamp && !failure.problem.code.startsWith('SETTING_'))
          this.#put(build, failure)
        else if (attempt?.stamp === offer.stamp) {
          this.#set(build, crashedHost(build, attempt.count), [])
          if (attempt.count < MOST_INTERRUPTED_STARTS) this.#postponed.set(id, build)
        }
      }
    }
  }

  of(build: Build): Problem | undefined {
    const failure = this.#byId.get(build.id)?.get(build.hash)
    const stands = failure?.stamp === build.stamp && failure.situation === this.#situation(failure.related)
    return stands ? failure.problem : undefined
  }

  /** Is written down before the code runs, in case the host does not live to see the end. */
  noteAttempt({ id, stamp }: Build): void {
    const { attempt } = this.#ledger.plugins.get(id) ?? {}
    this.#ledger.update(id, { attempt: { stamp, count: attempt?.stamp === stamp ? attempt.count + 1 : 1 } })
    this.#ledger.save()
  }

  noteAttemptEnded({ id, stamp }: Build): void {
    if (this.#ledger.plugins.get(id)?.attempt?.stamp === stamp) this.#ledger.update(id, { attempt: undefined })
  }

  /** When all else is at rest, gives one build that deserves it another try. Returns whether there was one. */
  offerAnotherTry(running: ReadonlyMap<string, Instance>): boolean {
    for (const [id, { hash }] of this.#postponed) {
      this.#postponed.delete(id)
      this.#byId.get(id)?.delete(hash)
      return true
    }
    for (const failures of this.#byId.values()) {
      for (const [hash, { triedWith }] of failures) {
        if (!triedWith) continue
        const { requires, optional } = triedWith.build.manifest
        const stayed = triedWith.links
          .flatMap((link) => running.get(link.id)?.build ?? [])
          .filter((build) => !triedWith.links.some((link) => link.hash === build.hash))
        if (
          stayed.length === 0 ||
          !stayed.every(({ id, version }) => semver.satisfies(version, requires[id] ?? optional[id] ?? ''))
        )
          continue
        this.#retried.add(triedWith.build)
        return failures.delete(hash)
      }
    }
    return false
  }

  /** The build's own code failed. */
  blame({ build, links }: Instance, problem: Problem): void {
    const related = [...links.keys()]
    const failure = { problem, stamp: build.stamp, related, situation: this.#situation(related) }
    const triedWith = this.#retried.has(build)
      ? undefined
      : { build, links: [...links.values()].map((link) => link.build) }
    this.#put(build, { ...failure, triedWith })
    if (build.folder !== null) this.#ledger.update(build.id, { failure: { ...failure, hash: build.hash } })
  }

  /**
   * An unchanged dependent failed on top of new builds. One of them is refused, and the rest are tried without it.
   * When a sole suspect is found, those refused on the way are given another chance.
   */
  blameOneOf(suspects: readonly [Instance, ...Instance[]], dependent: Instance, cause: Problem): Problem {
    const [{ build }] = suspects
    const problem = error(
      'DEPENDENT_FAILED',
      `${build.id} ${build.version} was refused, because ${dependent.id} ${dependent.build.version} does not start with it: ${cause.message}`,
      `Fix ${build.id}, or upgrade ${dependent.id} with it. Or run "mortise force ${build.id}", which stops ${dependent.id}.`,
    )
    if (suspects.length === 1) {
      for (const failures of this.#byId.values()) {
        for (const [hash, { suspectedBy }] of failures) if (suspectedBy === dependent.id) failures.delete(hash)
      }
    }
    this.#set(build, { ...problem, stack: cause.stack }, [dependent.id], suspects.length > 1 ? dependent.id : undefined)
    return problem
  }

  forgive(id: string): void {
    this.#byId.delete(id)
    this.#postponed.delete(id)
    if (this.#ledger.plugins.has(id)) this.#ledger.update(id, { failure: undefined, attempt: undefined })
  }

  /** Drops what is known about builds that are no longer on offer. */
  prune(): void {
    for (const [id, failures] of this.#byId) {
      const builds = [...this.#catalog.offersOf(id), this.#catalog.lastGood.get(id), this.#catalog.pinOf(id)]
      for (const [hash, { stamp }] of failures) {
        if (stamp !== OBJECT_STAMP && !builds.some((build) => build?.hash === hash)) failures.delete(hash)
      }
      if (failures.size === 0) this.#byId.delete(id)
    }
  }

  #set(build: Build, problem: Problem, related: readonly string[], suspectedBy?: string): void {
    this.#put(build, { problem, stamp: build.stamp, related, situation: this.#situation(related), suspectedBy })
  }

  #put({ id, hash }: Build, failure: Failure): void {
    this.#byId.set(id, (this.#byId.get(id) ?? new Map()).set(hash, failure))
  }

  #situation(ids: readonly string[]): string {
    return ids.map((id) => this.#catalog.situationOf(id)).join(';')
  }
}

function crashedHost({ id, version }: Build, count: number): Problem {
  return error(
    'START_INTERRUPTED',
    `the host ended ${count === 1 ? 'once' : `${count} times in a row`} while ${id} ${version} was starting`,
    `Look for a process.exit or a native crash in it. To try it again as it is, run "mortise reload ${id}".`,
  )
}
