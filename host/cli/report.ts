import type { PluginEntry, PluginList } from '../operations/plugin-list.ts'
import { formatLocation, type Problem } from '../problems/problem.ts'

const CODE_COLUMN = 60

/** Names and messages come from plugins' files, and must not be able to drive the terminal or forge a line. */
export function printable(text: string): string {
  return text
    .replace(/\s*\n\s*/g, ' ')
    .replace(
      /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
      (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
    )
}

export function formatTable(rows: readonly (readonly string[])[]): string {
  const cells = rows.map((row) => row.map(printable))
  const widths = cells.reduce<number[]>((most, row) => row.map((cell, at) => Math.max(cell.length, most[at] ?? 0)), [])
  return cells
    .map((row) =>
      row
        .map((cell, at) => cell.padEnd(widths[at] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n')
}

export function formatProblem(headline: string, problem: Problem): string {
  const place = formatLocation(problem)
  const lines = [
    `${headline.padEnd(CODE_COLUMN - 2)}  ${problem.code}`,
    `  ${place && `${place}  `}${problem.message}`,
    `  ${problem.hint}`,
  ]
  return lines
    .map(printable)
    .filter((line) => line.trim())
    .join('\n')
}

/** A table of plugins and their states, then each problem in full. */
export function formatList({ plugins, problems }: PluginList<string>): string {
  const rows = plugins.map(({ id, version, state, folder }) => [id ?? '-', version ?? '-', state, folder ?? '-'])
  return [
    plugins.length > 0 ? formatTable([['PLUGIN', 'VERSION', 'STATE', 'FOLDER'], ...rows]) : 'No plugins found.',
    ...formatProblems({ plugins, problems }),
  ].join('\n\n')
}

export function formatProblems({ plugins, problems }: PluginList<string>): string[] {
  return [
    ...plugins.flatMap(formatProblemsOf),
    ...problems.map((problem) => formatProblem('the host has a problem', problem)),
  ]
}

export function formatProblemsOf({ id, version, folder, state, problems }: PluginEntry<string>): string[] {
  const name = id === null ? `"${folder}"` : [id, version].filter(Boolean).join(' ')
  const fault = { blocked: 'is blocked', failed: 'failed' }[state] ?? 'has a problem'
  return problems.map((problem) =>
    formatProblem(`${name} ${problem.severity === 'error' ? fault : 'has a warning'}`, problem),
  )
}
