import type { ConfigReading } from '../config/config-file.ts'
import type { PluginEntry } from '../operations/plugin-list.ts'
import { formatLocation, type Problem, warning } from '../problems/problem.ts'
import type { Runnable } from '../resolver/candidate.ts'
import { type CheckState, distinct, type HostResult } from './check-result.ts'
import { configForLoad } from './config-for-load.ts'
import { loadInThrowawayHost } from './load.ts'
import type { Found } from './read-target.ts'

export interface Loading {
  /** The builds that would run. */
  readonly builds: readonly Runnable<Found>[]
  readonly config: ConfigReading
  readonly withWires: boolean
}

const uncheckedIn = (problems: readonly Problem[]) => problems.find(({ code }) => code === 'REQUIREMENT_UNCHECKED')

/** Adds to a result what running the plugins shows. */
export async function withLoading(result: HostResult, { builds, config, withWires }: Loading): Promise<HostResult> {
  const given = configForLoad(
    config,
    withWires,
    builds.map(({ id }) => id),
  )
  const loaded = await loadInThrowawayHost(
    builds.filter(({ problems }) => !uncheckedIn(problems)),
    {
      config: given.config,
      activationMs: config.config?.activationTimeout,
      migrationMs: config.config?.migrationTimeout,
    },
  )
  const entries = new Map(loaded.plugins.map((entry) => [entry.id, entry]))
  const places = new Map<string | null, Found['locations']>(builds.map(({ id, locations }) => [id, locations]))

  const plugins = result.plugins.map((entry): PluginEntry<CheckState> => {
    if (entry.state !== 'ok') return entry
    const main = places.get(entry.id)?.main
    if (uncheckedIn(entry.problems)) {
      const message = 'it was not loaded, since the plugins that it needs are not here'
      const note = warning('LOAD_SKIPPED', message, 'Add --with and a plugins folder that has them.', main)
      return { ...entry, problems: [...entry.problems, note] }
    }
    const { state = 'active', problems = [] } = entries.get(entry.id) ?? {}
    // The host repeats the warnings that reading the plugin has given already.
    const known = new Set(entry.problems.map(({ code }) => code))
    const found = problems
      .filter(({ code, severity }) => severity === 'error' || !known.has(code))
      .map((problem) => (problem.file ? given.restore(problem) : { ...problem, ...main }))
    return {
      ...entry,
      state: state === 'active' || state === 'idle' ? 'ok' : state,
      problems: [...entry.problems, ...found],
    }
  })

  // The host knows which events exist, but has not seen the plugins that were refused before it started.
  const kept = result.problems.filter(({ code }) => code !== 'WIRE_EVENT_UNKNOWN')
  const told = new Set(kept.map((problem) => `${problem.code} ${formatLocation(problem)}`))
  const found = loaded.problems
    .map(given.restore)
    .filter((problem) => !told.has(`${problem.code} ${formatLocation(problem)}`))
  return { ...result, plugins, problems: distinct([...kept, ...found]) }
}
