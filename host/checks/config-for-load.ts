import { getLocation } from 'jsonc-parser'
import type { Config, ConfigReading } from '../config/config-file.ts'
import type { Problem } from '../problems/problem.ts'

export interface ConfigForLoad {
  readonly config: Pick<Config, 'settings' | 'wires' | 'isolation'>
  /** Points a problem that the host found in `config` at the real file. */
  restore(problem: Problem): Problem
}

/** How a host names a config that it was given as an object, whose lines are those of its indented JSON. */
const OBJECT_CONFIG = 'config'

/** No wire is required of the throwaway host, which would otherwise refuse to start and so tell nothing else. */
export function configForLoad(
  { config: real, document }: ConfigReading,
  withWires: boolean,
  ids: readonly string[],
): ConfigForLoad {
  const wires = withWires ? real?.wires : undefined
  const config = {
    settings: real?.settings,
    isolation: Object.fromEntries(Object.entries(real?.isolation ?? {}).filter(([id]) => ids.includes(id))),
    wires: wires?.map((wire) => ({ ...wire, required: false })),
  }
  const text = JSON.stringify(config, null, 2)
  const starts = [0, ...Array.from(text.matchAll(/\n/g), ({ index }) => index + 1)]
  return {
    config,
    restore(problem) {
      const { file, line, column = 1, code } = problem
      if (file !== OBJECT_CONFIG || line === undefined) return problem
      const { path, isAtPropertyKey } = getLocation(text, (starts[line - 1] ?? 0) + column - 1)
      const fatal = code === 'WIRE_EVENT_UNKNOWN' && wires?.[Number(path[1])]?.required
      const at = document?.locate(path, isAtPropertyKey ? 'key' : undefined)
      return { ...problem, ...at, ...(fatal && { severity: 'error' }) }
    },
  }
}
