import { statSync } from 'node:fs'
import { resolve } from 'node:path'
import { formatLocation, type Location, type Problem } from '../problems/problem.ts'
import type { CheckResult } from './check-result.ts'

/** A problem as a code review tool shows it: complete in itself, at a file that the checkout has. */
export interface Finding extends Required<Pick<Location, 'file'>>, Pick<Location, 'line' | 'column'> {
  readonly code: string
  readonly level: 'error' | 'warning' | 'note'
  /** The plugin and its version, or "the host". */
  readonly subject: string
  readonly text: string
}

const NOTES = ['REQUIREMENT_UNCHECKED']

/** Problems must name their files from `base`. One that names none is put on `fallback`, the path that was checked. */
export function findingsOf({ plugins, problems }: CheckResult, base: string, fallback: string): Finding[] {
  const finding = (subject: string, problem: Problem): Finding => {
    const { code, severity, message, hint, file = fallback, line, column } = problem
    const zip = zipAround(base, file)
    const inner = zip && `${formatLocation({ file: file.slice(zip.length + 1), line, column })}: `
    return {
      code,
      level: NOTES.includes(code) ? 'note' : severity,
      subject,
      text: `${subject}: ${inner ?? ''}${message}\n${hint}`,
      ...(zip ? { file: zip } : { file, line, column }),
    }
  }
  return [
    ...plugins.flatMap(({ id, version, folder, problems }) =>
      problems.map((problem) => finding([id ?? folder, version].filter(Boolean).join(' '), problem)),
    ),
    ...problems.map((problem) => finding('the host', problem)),
  ]
}

/** No tool can show a line inside a zip. */
function zipAround(base: string, file: string): string | undefined {
  return Array.from(file.matchAll(/\.zip(?=\/)/gi), ({ index }) => file.slice(0, index + '.zip'.length)).find(
    (path) => {
      try {
        return statSync(resolve(base, path)).isFile()
      } catch {
        return false
      }
    },
  )
}
