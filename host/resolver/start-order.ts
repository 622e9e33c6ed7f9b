import { type Problem, warning } from '../problems/problem.ts'
import { type Candidate, compareText, type Runnable } from './candidate.ts'
import { type Satisfies, upgradeAdvice } from './ranges.ts'

/** A build to run, and the plugins whose services it is given. */
export interface Step<C extends Candidate> {
  readonly id: string
  readonly build: Runnable<C>
  readonly links: readonly string[]
  readonly warnings: readonly Problem[]
}

type Links = Map<string, string[]>

/** Links each chosen build to what it uses, and orders them: dependencies first, otherwise by id. */
export function startOrder<C extends Candidate>(
  chosen: ReadonlyMap<string, Runnable<C>>,
  satisfies: Satisfies,
): Step<C>[] {
  const builds = [...chosen.values()].sort((a, b) => compareText(a.id, b.id))
  const warnings = new Map<string, Problem[]>(builds.map(({ id }) => [id, []]))
  const required: Links = new Map(builds.map(({ id, manifest }) => [id, Object.keys(manifest.requires).sort()]))
  const wanted = builds.flatMap((build) =>
    Object.entries(build.manifest.optional)
      .sort(([a], [b]) => compareText(a, b))
      .flatMap(([id, range]) => {
        const provider = chosen.get(id)
        if (!provider || Object.hasOwn(build.manifest.requires, id)) return []
        if (satisfies(provider.version, range)) return [{ build, id }]
        const message = `can use ${id} ${range}, but ${provider.version} is installed, so it runs without ${id}`
        const hint = upgradeAdvice(build.id, id, provider.version, range)
        warnings.get(build.id)?.push(warning('OPTIONAL_UNMET', message, hint, build.locations[`optional.${id}`]))
        return []
      }),
  )

  let links: Links = new Map([...required].map(([id, targets]) => [id, [...targets]]))
  for (const { build, id } of wanted) links.get(build.id)?.push(id)
  let order = sorted(links)
  if (order.length < builds.length) {
    const acyclic = new Set(order)
    links = required
    for (const { build, id } of wanted) {
      const back = acyclic.has(id) ? undefined : pathBetween(links, id, build.id)
      if (back) {
        const message = `runs without ${id}, because using it would form a cycle: ${[build.id, ...back].join(' -> ')}`
        const hint = 'Let one of these plugins reach the other through events or an extension point.'
        warnings.get(build.id)?.push(warning('OPTIONAL_CYCLE', message, hint, build.locations[`optional.${id}`]))
      } else links.get(build.id)?.push(id)
    }
    order = sorted(links)
  }
  return order.flatMap((id) => {
    const build = chosen.get(id)
    return build ? [{ id, build, links: links.get(id) ?? [], warnings: warnings.get(id) ?? [] }] : []
  })
}

/** Leaves out whatever is in a cycle or depends on one. */
function sorted(links: Links): string[] {
  const waiting = new Map([...links].map(([id, targets]) => [id, targets.length]))
  const dependents = new Map<string, string[]>([...links.keys()].map((id) => [id, []]))
  for (const [id, targets] of links) for (const target of targets) dependents.get(target)?.push(id)
  const order = [...links.keys()].filter((id) => waiting.get(id) === 0)
  for (const id of order) {
    for (const dependent of dependents.get(id) ?? []) {
      const left = (waiting.get(dependent) ?? 0) - 1
      waiting.set(dependent, left)
      if (left === 0) order.push(dependent)
    }
  }
  return order
}

function pathBetween(links: Links, from: string, to: string): string[] | undefined {
  const cameFrom = new Map<string, string | undefined>([[from, undefined]])
  for (const id of cameFrom.keys()) {
    for (const target of links.get(id) ?? []) if (!cameFrom.has(target)) cameFrom.set(target, id)
  }
  if (!cameFrom.has(to)) return undefined
  const path: string[] = []
  for (let id: string | undefined = to; id !== undefined; id = cameFrom.get(id)) path.unshift(id)
  return path
}
