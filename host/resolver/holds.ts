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

  const breaksIn = ({ chosen }: Selection<C>, among: Iterable<Runnable<C>> = survivors.values()): Break<C>[] =>
    [...among].flatMap((survivor) => {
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
  // Looks only at the plugins concerned, since selecting among all of them for each hold would be quadratic.
  const stillBreaks = (build: Runnable<C>, breaks: readonly Break<C>[]) => {
    const dependents = breaks.slice(0, 1).flatMap(({ dependent }) => survivors.get(dependent.id) ?? [])
    const undecided = dependents.filter(({ id }) => field.options.get(id)?.length !== 1)
    const part = partOf(field, [build, ...undecided])
    const ruledOut = new Map<C, Rejection>()
    for (const option of [...part.options.values()].flat()) {
      const why = held.has(option) ? { problems: [] } : excluded.get(option)
      if (why) ruledOut.set(option, why)
    }
    return breaksIn(select(part, ruledOut, isRunning), dependents).length > 0
  }
  // Holding one build can let a dependent's own upgrade through, which makes another hold needless.
  for (let released = true; released; ) {
    released = false
    for (const [build, breaks] of [...held]) {
      held.delete(build)
      const freer = stillBreaks(build, breaks) ? undefined : choose()
      if (!freer || breaksIn(freer).length > 0) held.set(build, breaks)
      else [selection, released] = [freer, true]
    }
  }
  return paused.size > 0 ? choose(paused) : selection
}

/** The part of the field that decides these plugins: themselves, and all that any build of theirs requires. */
function partOf<C extends Candidate>(field: Field<C>, plugins: readonly { readonly id: string }[]): Field<C> {
  const ids = new Set(plugins.map(({ id }) => id))
  for (const id of ids) {
    for (const { manifest } of field.options.get(id) ?? [])
      for (const other of Object.keys(manifest.requires)) ids.add(other)
  }
  return { ...field, options: new Map([...ids].sort().map((id) => [id, field.options.get(id) ?? []])) }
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
