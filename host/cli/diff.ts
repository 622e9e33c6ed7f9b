import semver from 'semver'
import type { Change } from '../compatibility/change.ts'
import { type Diff, type DiffOptions, diffBuilds } from '../compatibility/diff-builds.ts'
import { formatTable, printable } from './report.ts'

export async function diff(old: string, next: string, flags: DiffOptions & { format: string }): Promise<number> {
  const result = await diffBuilds(old, next, flags)
  console.log(flags.format === 'json' ? JSON.stringify(result, null, 2) : formatDiff(result))
  return result.ok ? 0 : 1
}

function formatDiff(result: Diff): string {
  const { id, oldVersion, newVersion, changes, notes } = result
  return [
    `${id} ${oldVersion} -> ${newVersion}`,
    ...changes.map(formatChange),
    formatAffected(result),
    notes.join('\n'),
    formatVerdict(result),
  ]
    .filter(Boolean)
    .join('\n\n')
}

function formatChange({ level, subject, message, old, new: next }: Change): string {
  const forms = Object.entries({ old, new: next }).filter(([, form]) => form !== null)
  return [`${level}  ${subject} ${message}`, ...forms.map(([side, form]) => `  ${side}  ${form}`)]
    .map(printable)
    .join('\n')
}

function formatAffected({ id, level, newVersion, affected }: Diff): string {
  if (!affected || level !== 'major') return ''
  if (affected.length === 0) return `No plugin's range would admit ${id} ${newVersion} by mistake.`
  const rows = affected.map((each) => ['', each.id, each.version, each.optional ? 'optional' : 'requires', each.range])
  return `These plugins' ranges would admit the break:\n${formatTable(rows)}`
}

function formatVerdict({ level, ok, oldVersion, newVersion, requiredVersion }: Diff): string {
  const need = `${level ? `A ${level} change` : 'An unchanged build'} needs ${requiredVersion} or later`
  if (ok) return `${need}, so ${newVersion} is enough.`
  if (semver.lt(newVersion, oldVersion))
    return `${need}, but ${newVersion} is lower than ${oldVersion}. Give the old build first, or raise "version" in plugin.json.`
  return `${need}, but the new build is ${newVersion}. Set "version": "${requiredVersion}" in plugin.json${level === 'major' ? ', or undo what breaks' : ''}.`
}
