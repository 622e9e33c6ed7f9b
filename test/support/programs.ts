import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { describe, it } from 'vitest'

export function findProgram(...names) {
  const dirs = (process.env.PATH ?? '').split(delimiter)
  return names.flatMap((name) => dirs.map((dir) => join(dir, name))).find(existsSync)
}

/** A suite that needs a system program. Without it, the suite is skipped, or under CI fails. */
export function describeWith(program, path, title, suite) {
  if (path) return describe(title, suite)
  const message = `${title}: needs ${program}. Install it with: sudo apt-get install ${program}`
  if (process.env.CI === 'true') {
    return it(title, () => {
      throw new Error(message)
    })
  }
  process.stderr.write(`Skipped ${message}\n`)
  return describe.skip(message, suite)
}
