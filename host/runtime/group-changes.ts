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
 */
export function groupChanges(
  running: ReadonlyMap<string, Placed>,
  wanted: ReadonlyMap<string, Placed>,
  stale: ReadonlySet<string>,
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
  const bound = new Set([...changing].filter((id) => running.has(id)))
  for (const id of bound) {
    for (const link of [...(running.get(id)?.links ?? []), ...(wanted.get(id)?.links ?? [])]) {
      if (!changing.has(link)) continue
      bound.add(link)
      const [ours, theirs] = [leaderOf(id), leaderOf(link)]
      if (ours !== theirs) leader.set(ours, theirs)
    }
  }

  // Groups with running members depend on no other group, so they go first.
  const groups = new Map<string, { start: string[]; remove: string[] }>()
  for (const id of [...changing].sort((a, b) => Number(bound.has(b)) - Number(bound.has(a)))) {
    const group = groups.get(leaderOf(id)) ?? { start: [], remove: [] }
    groups.set(leaderOf(id), group)
    group[wanted.has(id) ? 'start' : 'remove'].push(id)
  }
  return [...groups.values()]
}
