import type { PluginEntry, PluginList } from '../operations/plugin-list.ts'
import { formatLocation, type Problem } from '../problems/problem.ts'

export type CheckState = 'ok' | 'blocked' | 'failed' | 'disabled'

export interface HostResult extends PluginList<CheckState> {
  readonly hostVersion: string
}

/** For several host versions: each plugin's worst state with all of its problems, and in `hosts` each on its own. */
export interface CheckResult extends PluginList<CheckState> {
  readonly hosts?: readonly HostResult[]
}

export function keyOf({ id, folder }: PluginEntry<unknown>): string {
  return id ?? `/${folder}`
}

export function distinct(problems: readonly Problem[]): Problem[] {
  return [...new Map(problems.map((each) => [`${each.code} ${formatLocation(each)} ${each.message}`, each])).values()]
}

export function combine(hosts: readonly HostResult[]): CheckResult {
  const merged = new Map<string, PluginEntry<CheckState>>()
  for (const entry of hosts.flatMap(({ plugins }) => plugins)) {
    const earlier = merged.get(keyOf(entry))
    const worst = earlier && (earlier.state !== 'ok' || entry.state === 'ok') ? earlier : entry
    merged.set(
      keyOf(entry),
      earlier ? { ...worst, problems: distinct([...earlier.problems, ...entry.problems]) } : entry,
    )
  }
  const problems = distinct(hosts.flatMap((host) => host.problems))
  return { plugins: [...merged.values()], problems, ...(hosts.length > 1 && { hosts }) }
}
