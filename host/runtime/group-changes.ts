/** A plugin as it runs, or as it is to run. */
export interface Placed {
  readonly hash: string
  readonly links: readonly string[]
}

/** Ids that must switch in one step. */
export interface Group {
  /** Dependencies first. */
  readonly start: readonly string[]
  readonly remove: readonly string[]
}

/**
 * Splits the difference between what runs and what should into the smallest groups that can each switch alone.
 * A running plugin goes with all its changing dependencies. A new one that nothing running needs goes alone,
 * after the groups it depends on. `wanted` is in start order; `stale` ids need a fresh instance regardless.
 * What is coming back from its `lastRun` onto other builds goes with them, as if it had never stopped.
 */
export function groupChanges(
  running: ReadonlyMap<string, Placed>,
  wanted: ReadonlyMap<string, Placed>,
  stale: ReadonlySet<string>,
  lastRun: ReadonlyMap<string, { readonly hash: string }>,
): Group[] {
  const removed = [...running.keys()].filter((id) => !wanted.has(id))
  const changing = new Set(removed)
  for (const [id, { hash, links }] of wanted) {
    const before = running.get(id)
    const same = before?.hash === hash && before.links.join() === links.join()
    if (!same || stale.has(id) || links.some((link) => changing.has(link))) changing.add(id)
  }

  const leader = new Map<string, string>()
  const leaderOf = (id: string): string => {
    let top = id
    for (let next = leader.get(top); next !== undefined; next = leader.get(top)) top = next
    if (top !== id) leader.set(id, top)
    return top
  }
  const join = (a: string, b: string) => {
    const [ours, theirs] = [leaderOf(a), leaderOf(b)]
    if (ours !== theirs) leader.set(ours, theirs)
  }
  const bound = new Set([...changing].filter((id) => running.has(id)))
  for (const id of bound) {
    for (const link of [...(running.get(id)?.links ?? []), ...(wanted.get(id)?.links ?? [])]) {
      if (!changing.has(link)) continue
      bound.add(link)
      join(id, link)
    }
  }
  const altered = new Set<string>()
  for (const [id, { hash, links }] of wanted) {
    const other = lastRun.has(id) && lastRun.get(id)?.hash !== hash
    if (changing.has(id) && (other || links.some((link) => altered.has(link)))) altered.add(id)
  }
  const returning = new Set([...altered].filter((id) => lastRun.has(id) && !bound.has(id)))
  for (const id of returning) {
    for (const link of wanted.get(id)?.links.filter((other) => altered.has(other)) ?? []) {
      returning.add(link)
      join(id, link)
    }
  }

  // Groups with running members go first. One that depends on a later group is begun by the next plan.
  const groups = new Map<string, { start: string[]; remove: string[] }>()
  for (const id of [...changing].sort((a, b) => Number(bound.has(b)) - Number(bound.has(a)))) {
    const group = groups.get(leaderOf(id)) ?? { start: [], remove: [] }
    groups.set(leaderOf(id), group)
    group[wanted.has(id) ? 'start' : 'remove'].push(id)
  }
  return [...groups.values()]
}
