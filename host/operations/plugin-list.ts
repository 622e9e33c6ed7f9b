import type { Problem } from '../problems/problem.ts'
import type { Candidate } from '../resolver/candidate.ts'
import type { Verdict } from '../resolver/resolve-plugins.ts'

export type PluginState = 'active' | 'idle' | 'blocked' | 'failed' | 'disabled'

/** One id, or one folder whose manifest cannot be read. */
export interface PluginEntry<State = PluginState> {
  readonly id: string | null
  readonly version: string | null
  readonly name?: string
  readonly description?: string
  /** Relative to the plugins folder. Null for a plugin passed in as an object. */
  readonly folder: string | null
  readonly state: State
  readonly problems: readonly Problem[]
}

export interface PluginList<State = PluginState> {
  readonly plugins: readonly PluginEntry<State>[]
  /** Problems that belong to no one plugin. */
  readonly problems: readonly Problem[]
}

export function entryFor<State>(verdict: Verdict<Candidate>, state: State, build = verdict.build): PluginEntry<State> {
  const { name, description } = build.manifest ?? {}
  return {
    id: verdict.id,
    version: build.version,
    ...(name !== undefined && { name }),
    ...(description !== undefined && { description }),
    folder: build.hash === verdict.build.hash ? verdict.build.folder : build.folder,
    state,
    problems: verdict.problems,
  }
}
