import { error } from '../problems/problem.ts'
import type { Candidate, Runnable } from './candidate.ts'
import { type Field, type Rejection, type Selection, select } from './select.ts'

interface Break<C extends Candidate> {
  readonly build: Runnable<C>
  readonly dependent: Runnable<C>
  readonly range: string
}

export interface Circumstances<C extends Candidate> {
  readonly excluded: ReadonlyMap<C, Rejection>
  /** Left out only after the holds have been decided. */
  readonly paused: ReadonlyMap<C, Rejection>
  readonly running: ReadonlyMap<string, Runnable<C>>
  readonly forced: ReadonlySet<string>
}

/** Selects builds, holding back each one that would put a running plugin's range out of reach. */
export function selectWithHolds<C extends Candidate>(
  field: Field<C>,
  { excluded, paused, running, forced }: Circumstances<C>,
): Selection<C> {
  const isRunning = (build: C) => running.get(build.id ?? '')?.hash === build.hash
  const held = new Map<Runnable<C>, Break<C>[]>()
  const choose = (without: ReadonlyMap<C, Rejection> = new Map()) => {
    const holds = [...held].map(([build, breaks]) => [build, holdRejection(build, breaks)] as const)
    return select(field, new Map<C, Rejection>([...excluded, ...holds, ...without]), isRunning)
  }

  let selection = choose()
  const changing = [...selection.chosen.values()].some((build) => running.has(build.id) && !isRunning(build))
  if (!changing) return paused.size > 0 ? choose(paused) : selection
  const survivors = survivorsOf(field, excluded, selection, running, forced, isRunning)

  const breaksIn = ({ chosen }: Selection<C>): Break<C>[] =>
    [...survivors.values()].flatMap((survivor) => {
      const dependent = chosen.get(survivor.id) ?? survivor
      const { requires, optional } = dependent.manifest
      return Object.entries({ ...optional, ...requires }).flatMap(([id, range]) => {
        const [before, build] = [survivors.get(id), chosen.get(id)]
        if (!before || !build || !field.satisfies(before.version, range)) return []
        return field.satisfies(build.version, range) ? [] : [{ build, dependent, range }]
      })
    })

  for (let breaks = breaksIn(selection); breaks.length > 0; breaks = breaksIn(selection)) {
    for (const found of breaks) held.set(found.build, [...(held.get(found.build) ?? []), found])
    selection = choose()
  }
  // Holding one build can let a dependent's own upgrade through, which makes another hold needless.
  for (let released = true; released; ) {
    released = false
    for (const [build, breaks] of [...held]) {
      held.delete(build)
      const freer = choose()
      if (breaksIn(freer).length > 0) held.set(build, breaks)
      else [selection, released] = [freer, true]
    }
  }
  return paused.size > 0 ? choose(paused) : selection
}

/** The running plugins that would go on if only forced upgrades happened. The rest stop either way. */
function survivorsOf<C extends Candidate>(
  field: Field<C>,
  excluded: ReadonlyMap<C, Rejection>,
  { chosen }: Selection<C>,
  running: ReadonlyMap<string, Runnable<C>>,
  forced: ReadonlySet<string>,
  isRunning: (build: C) => boolean,
): ReadonlyMap<string, Runnable<C>> {
  const options = new Map(
    [...field.options].map(([id, builds]) => {
      const stays = (build: Runnable<C>) => (forced.has(id) ? build === chosen.get(id) : isRunning(build))
      return [id, running.has(id) ? builds.filter(stays) : []]
    }),
  )
  return select({ ...field, options }, excluded, isRunning).chosen
}

function holdRejection<C extends Candidate>(build: Runnable<C>, breaks: readonly Break<C>[]): Rejection {
  const { id, version } = build
  const problems = breaks.map(({ dependent, range }) =>
    error(
      'UPGRADE_HELD',
      `${id} ${version} is held, because ${dependent.id} ${dependent.version} needs ${id} ${range}`,
      `Copy in a build of ${dependent.id} that accepts ${id} ${version}, and both switch together. Or run "mortise force ${id}".`,
      build.locations.version,
    ),
  )
  return { problems }
}
