import { createRequire } from 'node:module'
import type Database from 'better-sqlite3'
import { MortiseError } from '../problems/mortise-error.ts'
import { codeOf } from '../problems/thrown.ts'

/**
 * No one version runs everywhere: 13 crashes on Node 20, and 12, when compiled on Node 24.19 or later, aborts the
 * process as a statement is collected. npm installs 13 only where it can run.
 */
export const SQLITE_PACKAGE: string =
  Number.parseInt(process.versions.node, 10) >= 22 ? 'better-sqlite3-13' : 'better-sqlite3'

export function openSqlite(file: string, options?: Database.Options): Database.Database {
  return new (driver())(file, options)
}

function driver(): typeof Database {
  try {
    return createRequire(import.meta.url)(SQLITE_PACKAGE)
  } catch (cause) {
    if (codeOf(cause) !== 'MODULE_NOT_FOUND') throw cause
    const message = `the SQLite driver for Node ${process.versions.node} is not installed`
    throw new MortiseError(
      'SQLITE_UNAVAILABLE',
      message,
      'Run "npm install" again with this Node, without omitting optional packages.',
      { cause },
    )
  }
}
