import { didYouMean } from '../problems/nearest.ts'
import { error, type Problem } from '../problems/problem.ts'
import type { Candidate, Runnable } from './candidate.ts'
import { type Satisfies, upgradeAdvice } from './ranges.ts'

/** Why a build cannot run. `root` is set when the reason lies with something that it requires. */
export interface Rejection {
  readonly problems: readonly Problem[]
  readonly root?: { readonly path: readonly string[]; readonly text: string; readonly hint: string }
}

export interface Field<C extends Candidate> {
  /** For each id, the builds that pass every check of their own, best first. Ids are sorted. */
  readonly options: ReadonlyMap<string, readonly Runnable<C>[]>
  /** For each id, the build that stands for it when none can run. */
  readonly leading: ReadonlyMap<string, C>
  readonly disabled: ReadonlySet<string>
  readonly satisfies: Satisfies
}

export interface Selection<C extends Candidate> {
  readonly chosen: ReadonlyMap<string, Runnable<C>>
  readonly rejected: ReadonlyMap<C, Rejection>
}

const LONGEST_PATH = 12
/** Looking for a misspelling compares with every id, so it is done only in a folder of human size. */
const MOST_IDS_TO_SEARCH = 500

/** Chooses for each id the best build, apart from those `excluded`, whose requirements are met. */
export function select<C extends Candidate>(
  field: Field<C>,
  excluded: ReadonlyMap<C, Rejection>,
  isRunning: (build: C) => boolean,
): Selection<C> {
  const ruledOut = new Map(excluded)
  for (;;) {
    const { cycles, ...selection } = attempt(field, ruledOut)
    if (cycles.length === 0) return selection
    for (const cycle of cycles.filter((members) => !members.some((build) => ruledOut.has(build)))) {
      // Break a cycle where least is lost: at one build that has a stand-in, else at all the newcomers.
      const newcomers = cycle.some((build) => !isRunning(build)) ? cycle.filter((build) => !isRunning(build)) : cycle
      const replaceable = newcomers.find((build) =>
        field.options.get(build.id)?.some((other) => other !== build && !selection.rejected.has(other)),
      )
      for (const build of replaceable ? [replaceable] : newcomers) ruledOut.set(build, cycleRejection(build, cycle))
    }
  }
}

function attempt<C extends Candidate>(field: Field<C>, ruledOut: ReadonlyMap<C, Rejection>) {
  const chosen = new Map<string, Runnable<C>>()
  const rejected = new Map(ruledOut)
  const cycles: Runnable<C>[][] = []
  const visited = new Set<string>()
  const trail: Runnable<C>[] = []
  const depthOf = new Map<string, number>()

  // Yields each id that must be decided first, so that a long chain needs no call stack.
  function* decide(id: string): Generator<string> {
    for (const build of field.options.get(id) ?? []) {
      if (rejected.has(build)) continue
      depthOf.set(id, trail.push(build) - 1)
      for (const dependency of Object.keys(build.manifest.requires).sort()) {
        const depth = depthOf.get(dependency)
        if (depth !== undefined) cycles.push(trail.slice(depth))
        else yield dependency
      }
      trail.pop()
      depthOf.delete(id)
      const rejection = unmet(build, field, { chosen, rejected })
      if (!rejection) return void chosen.set(id, build)
      rejected.set(build, rejection)
    }
  }

  const stack: Iterator<string>[] = [field.options.keys()]
  for (let top = stack.at(-1); top; top = stack.at(-1)) {
    const next = top.next()
    if (next.done) stack.pop()
    else if (!visited.has(next.value)) {
      visited.add(next.value)
      stack.push(decide(next.value))
    }
  }
  return { chosen, rejected, cycles }
}

function unmet<C extends Candidate>(build: Runnable<C>, field: Field<C>, so: Selection<C>): Rejection | undefined {
  const problems: Problem[] = []
  let firstRoot: Rejection['root']
  for (const [id, range] of Object.entries(build.manifest.requires)) {
    const at = build.locations[`requires.${id}`]
    const needs = `needs ${id} ${range}`
    const provider = so.chosen.get(id)
    const leading = field.leading.get(id)
    if (provider && field.satisfies(provider.version, range)) continue
    // A build that fits but cannot run is nearer the cause than the older one running in its place.
    const fitting = leading?.version && field.satisfies(leading.version, range) && so.rejected.has(leading)
    if (provider && !fitting) {
      const hint = upgradeAdvice(build.id, id, provider.version, range)
      problems.push(error('REQUIREMENT_UNMET', `${needs}, but ${provider.version} is installed`, hint, at))
    } else if (!leading) {
      const slip = field.leading.size > MOST_IDS_TO_SEARCH ? '' : didYouMean(id, field.leading.keys())
      const hint = `${slip}Copy ${id} ${range} into the plugins folder; ${build.id} then starts by itself.`
      problems.push(error('REQUIREMENT_MISSING', `${needs}, which is not installed`, hint, at))
    } else if (field.disabled.has(id)) {
      problems.push(error('REQUIREMENT_DISABLED', `${needs}, which is disabled`, `Run "mortise enable ${id}".`, at))
    } else {
      const root = rootOf(build, leading, so.rejected.get(leading))
      if (problems.length === 0) firstRoot = root
      const state = provider ? `but ${provider.version} is running` : 'which cannot run'
      problems.push(
        error('REQUIREMENT_BLOCKED', `${needs}, ${state} (${root.path.join(' -> ')}): ${root.text}`, root.hint, at),
      )
    }
  }
  return problems.length > 0 ? { problems, root: firstRoot } : undefined
}

function rootOf(build: Runnable, dependency: Candidate, why: Rejection | undefined): NonNullable<Rejection['root']> {
  if (why?.root) return { ...why.root, path: shortened([build.id, ...why.root.path]) }
  const [problem] = why?.problems ?? []
  const name = [dependency.id, dependency.version].filter(Boolean).join(' ')
  const text = `${name}${problem?.message.startsWith('needs') ? '' : ':'} ${problem?.message}`
  return { path: [build.id, String(dependency.id)], text, hint: problem?.hint ?? '' }
}

function cycleRejection(build: Runnable, cycle: readonly Runnable[]): Rejection {
  const start = cycle.indexOf(build)
  const idAt = (step: number) => cycle[(start + step) % cycle.length]?.id ?? ''
  const steps = Math.min(cycle.length, LONGEST_PATH * 4)
  const path = [...Array.from({ length: steps }, (_, step) => idAt(step)), ...(steps < cycle.length ? ['…'] : [])]
  const problem = error(
    'REQUIREMENT_CYCLE',
    `its requirements form a cycle: ${[...path, build.id].join(' -> ')}`,
    'Move one of these requirements to "optional", or let the plugins talk through events.',
    build.locations[`requires.${idAt(1)}`],
  )
  return { problems: [problem] }
}

function shortened(path: string[]): string[] {
  return path.length > LONGEST_PATH ? [...path.slice(0, 4), '…', ...path.slice(5 - LONGEST_PATH)] : path
}
