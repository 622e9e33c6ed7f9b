import { existsSync, readdirSync, realpathSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'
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

/** Debian keeps PostgreSQL's server programs off the PATH, in a folder for each version. */
function postgresFolder() {
  const root = '/usr/lib/postgresql'
  const versions = existsSync(root) ? readdirSync(root).sort((a, b) => b - a) : []
  const initdb = [findProgram('initdb'), ...versions.map((version) => join(root, version, 'bin/initdb'))]
  const found = initdb.find((path) => path && existsSync(path))
  return found && dirname(realpathSync(found))
}

export const POSTGRES = postgresFolder()
export const NATS = findProgram('nats-server') ?? ['/usr/sbin/nats-server'].find(existsSync)
