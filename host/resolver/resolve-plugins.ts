import { isError, type Problem, warning } from '../problems/problem.ts'
import { byPreference, type Candidate, compareText, hasManifest, type Runnable } from './candidate.ts'
import { selectWithHolds } from './holds.ts'
import { createSatisfies, type Engines, engineProblems } from './ranges.ts'
import type { Rejection, Selection } from './select.ts'
import { type Step, startOrder } from './start-order.ts'

export interface ResolverInput<C extends Candidate> {
  /** What the plugins folder offers. */
  readonly candidates: readonly C[]
  readonly engines: Engines
  /** What runs now. A change that would break one of these is held. */
  readonly running?: ReadonlyMap<string, Runnable<C>>
  /** What last ran well. It stands in for as long as its plugin's folder offers nothing that can run. */
  readonly lastGood?: ReadonlyMap<string, Runnable<C>>
  readonly disabled?: ReadonlySet<string>
  /** Ids to change even if that stops a dependent. */
  readonly forced?: ReadonlySet<string>
  /** What went wrong when this build's code ran, if it has been tried. */
  readonly failureOf?: (build: Runnable<C>) => Problem | undefined
  /** Why a plugin is stopped for a while. Its ranges still hold others back, as it will return. */
  readonly pauseOf?: (id: string) => Problem | undefined
}

/** The verdict on one id, or on one folder whose id is unknown. */
export interface Verdict<C extends Candidate> {
  readonly id: string | null
  readonly state: 'ok' | 'blocked' | 'failed' | 'disabled'
  /** The build that is to run, or else the best one on offer. */
  readonly build: C
  /** The best build on offer that was turned away. */
  readonly refused?: C
  readonly problems: readonly Problem[]
}

export interface Plan<C extends Candidate> {
  /** What is to run, in the order to start it. */
  readonly steps: readonly Step<C>[]
  readonly verdicts: readonly Verdict<C>[]
}

/** Decides what runs, in what order, and why the rest does not. The order of the input never matters. */
export function resolvePlugins<C extends Candidate>(input: ResolverInput<C>): Plan<C> {
  const { engines, running = new Map(), disabled = new Set(), forced = new Set() } = input
  const satisfies = createSatisfies()
  const { offers, nameless } = groupOffers(input)
  const excluded = new Map<C, Rejection>()
  const failed = new Set<C>()
  const viable = (build: C): build is Runnable<C> => {
    const problems = build.problems.filter(isError)
    if (hasManifest(build)) {
      problems.push(...engineProblems(build, engines, satisfies))
      const failure = problems.length === 0 && input.failureOf?.(build)
      if (failure) {
        problems.push(failure)
        failed.add(build)
      }
    }
    if (problems.length > 0) excluded.set(build, { problems })
    return problems.length === 0
  }

  const options = new Map<string, Runnable<C>[]>()
  const leading = new Map<string, C>()
  for (const [id, builds] of offers) {
    const standIns = standInsFor(id, builds, input).filter(viable)
    options.set(id, disabled.has(id) ? [] : withStandIns(builds.filter(viable), standIns, builds))
    if (builds[0]) leading.set(id, builds[0])
  }
  const paused = new Map<C, Rejection>()
  for (const [id, builds] of options) {
    const pause = input.pauseOf?.(id)
    if (pause) for (const build of builds) paused.set(build, { problems: [pause] })
  }
  const selection = selectWithHolds({ options, leading, disabled, satisfies }, { excluded, paused, running, forced })
  const steps = startOrder(selection.chosen, satisfies)
  const warnings = new Map(steps.map((step) => [step.id, step.warnings]))

  const verdicts = [...leading].map(([id, best]): Verdict<C> => {
    if (disabled.has(id)) return { id, state: 'disabled', build: best, problems: best.problems }
    const chosen = selection.chosen.get(id)
    const builds = offers.get(id) ?? []
    return {
      id,
      state: chosen ? 'ok' : failed.has(best) || paused.has(best) ? 'failed' : 'blocked',
      build: chosen ?? best,
      refused: best === chosen || !selection.rejected.has(best) ? undefined : best,
      problems: [...explain(builds, chosen, selection), ...(warnings.get(id) ?? [])],
    }
  })
  for (const build of nameless) verdicts.push({ id: null, state: 'blocked', build, problems: build.problems })
  return { steps, verdicts }
}

/** A folder whose manifest has become unreadable still belongs to the plugin that last ran from it. */
function groupOffers<C extends Candidate>({ candidates, running, lastGood }: ResolverInput<C>) {
  const known = [...(lastGood?.values() ?? []), ...(running?.values() ?? [])]
  const idByFolder = new Map(known.map(({ folder, id }) => [folder, id]))
  const groups = new Map<string, C[]>()
  const nameless: C[] = []
  for (const candidate of candidates) {
    const before = candidate.folder === null ? undefined : idByFolder.get(candidate.folder)
    const id = (candidate.problems.some(isError) && before) || candidate.id
    if (id === null) nameless.push(candidate)
    else if (!groups.get(id)?.push(candidate)) groups.set(id, [candidate])
  }
  // As when "shop-1.0.0" is replaced by a "shop-1.1.0" whose manifest has a slip in it.
  const stem = (folder: string | null) => folder?.replace(/[-_ .@]v?\d[^/]*/g, '')
  for (const { id, folder } of nameless.length > 0 ? known : []) {
    const at = groups.has(id) ? -1 : nameless.findIndex((other) => [id, stem(folder)].includes(stem(other.folder)))
    if (at >= 0) groups.set(id, nameless.splice(at, 1))
  }
  const offers = [...groups].sort(([a], [b]) => compareText(a, b))
  for (const [, builds] of offers) builds.sort(byPreference)
  return { offers: new Map(offers), nameless: nameless.sort((a, b) => compareText(a.folder ?? '', b.folder ?? '')) }
}

function standInsFor<C extends Candidate>(id: string, offered: readonly C[], input: ResolverInput<C>): C[] {
  const standIns: C[] = []
  for (const build of [input.running?.get(id), input.lastGood?.get(id)]) {
    if (build && !offered.includes(build) && ![...offered, ...standIns].some(({ hash }) => hash === build.hash))
      standIns.push(build)
  }
  return standIns
}

/**
 * A stand-in competes by its version, but yields to what its own folder now holds, since an older build
 * copied over it is a deliberate downgrade. If its folder has gone, it yields to every other.
 */
function withStandIns<C extends Candidate>(
  viable: Runnable<C>[],
  standIns: readonly Runnable<C>[],
  offered: readonly C[],
): Runnable<C>[] {
  const ranked = [...viable]
  for (const standIn of standIns) {
    const present = offered.some(({ folder }) => folder === standIn.folder)
    const after = ranked.findLastIndex(
      (build) => !present || build.folder === standIn.folder || byPreference(build, standIn) < 0,
    )
    ranked.splice(after + 1, 0, standIn)
  }
  return ranked
}

function explain<C extends Candidate>(builds: readonly C[], chosen: C | undefined, { rejected }: Selection<C>) {
  const winner = chosen ?? builds[0]
  return builds.flatMap((build): readonly Problem[] => {
    const own = [...(rejected.get(build)?.problems ?? []), ...build.problems.filter((problem) => !isError(problem))]
    if (!winner || build.folder === winner.folder) return own
    const outranked = chosen && builds.some(({ folder }) => folder === chosen.folder) && byPreference(chosen, build) < 0
    const name = [build.version, build.folder && `in "${build.folder}"`].filter(Boolean).join(' ')
    const passedOver = warning(
      'PASSED_OVER',
      `${name} was passed over for ${winner.version}${winner.folder ? ` in "${winner.folder}"` : ''}`,
      'Several folders hold this plugin, and the highest version that can run wins. Delete those you do not need.',
      build.locations.version,
    )
    // What is wrong with an older build is worth knowing, but is no fault of the installation.
    const older = outranked && build.version !== chosen.version
    return [...own.map((problem): Problem => (older ? { ...problem, severity: 'warning' } : problem)), passedOver]
  })
}
