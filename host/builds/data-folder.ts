import { accessSync, constants, mkdirSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { MortiseError } from '../problems/mortise-error.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'
import { BuildStore } from './build-store.ts'
import { Ledger } from './ledger.ts'

export const LEDGER_FILE = 'ledger.sqlite'

export interface DataFolder {
  readonly ledger: Ledger
  readonly store: BuildStore
}

/** Creates the data folder if need be, and holds it against other hosts until the ledger is closed. */
export function openDataFolder(path: string): DataFolder {
  let ledger: Ledger | undefined
  try {
    makeFolder(path)
    accessSync(path, constants.W_OK)
    ledger = new Ledger(join(path, LEDGER_FILE))
    return { ledger, store: new BuildStore(join(path, 'builds')) }
  } catch (cause) {
    ledger?.close()
    if (cause instanceof MortiseError) throw cause
    if (codeOf(cause) === 'SQLITE_BUSY') {
      const message = `another Mortise host is using the data folder ${path}`
      throw new MortiseError('DATA_IN_USE', message, 'Stop it, or choose another folder with --data.', { cause })
    }
    if (codeOf(cause) === undefined) {
      const hint = 'Run "npm rebuild better-sqlite3" where Mortise is installed.'
      throw new MortiseError('SQLITE_UNAVAILABLE', `SQLite did not load: ${describeThrown(cause)}`, hint, { cause })
    }
    const message = `the data folder ${path} cannot be written to (${describeThrown(cause).split(',')[0]})`
    throw new MortiseError('DATA_UNWRITABLE', message, 'Make it writable, or choose another with --data.', { cause })
  }
}

/** Node's own recursive mkdir never returns on file systems such as /proc, which answer ENOENT to every attempt. */
export function makeFolder(path: string, mode = 0o700): void {
  const make = () => {
    try {
      mkdirSync(path, { mode })
    } catch (thrown) {
      if (codeOf(thrown) !== 'EEXIST') throw thrown
    }
  }
  try {
    make()
  } catch (thrown) {
    if (codeOf(thrown) !== 'ENOENT' || dirname(path) === path) throw thrown
    makeFolder(dirname(path), 0o777)
    make()
  }
}

export const CLUSTER_FILE = 'cluster.json'
