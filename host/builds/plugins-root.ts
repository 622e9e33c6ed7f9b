import { existsSync } from 'node:fs'
import { relative, resolve } from 'node:path'
import { invalidArgument } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { makeFolder } from './data-folder.ts'
import type { Ledger } from './ledger.ts'
import { isNeverPlugin } from './litter.ts'
import { isInside } from './survey.ts'

/** The one plugins folder among what `createHost` was given, if there is one. */
export function pluginsRootOf(plugins: readonly unknown[], data: string | undefined): string | undefined {
  const folders = plugins.filter((entry) => typeof entry === 'string')
  if (folders.length > 1) throw invalidArgument('createHost', 'at most one plugins folder', folders)
  const root = folders[0] === undefined ? undefined : resolve(folders[0])
  if (root && data !== undefined && isInside(root, resolve(data)) && !isNeverPlugin(relative(root, data))) {
    const message = `the data folder ${resolve(data)} is inside the plugins folder, where it would be taken for a plugin`
    throw new MortiseError('DATA_MISPLACED', message, 'Choose another with --data.')
  }
  return root
}

/** Once plugins have run from it, a missing folder is a fault to report: an empty one would unload them all. */
export function createOnFirstRun(root: string, ledger: Ledger): void {
  try {
    if (ledger.plugins.size === 0 && !existsSync(root)) makeFolder(root, 0o777)
  } catch {
    // The first scan reports it.
  }
}
