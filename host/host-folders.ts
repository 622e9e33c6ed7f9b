import { existsSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, relative, resolve } from 'node:path'
import { type DataFolder, makeFolder, openDataFolder } from './builds/data-folder.ts'
import { isNeverPlugin } from './builds/litter.ts'
import { isInside } from './builds/survey.ts'
import type { HostOptions } from './host.ts'
import { invalidArgument } from './problems/arguments.ts'
import { MortiseError } from './problems/mortise-error.ts'

export interface HostFolders {
  readonly pluginsPath: string | undefined
  readonly dataPath: string
  readonly data: DataFolder
  close(): void
}

export function openHostFolders(options: HostOptions): HostFolders {
  const folders = [options.plugins ?? []].flat().filter((entry) => typeof entry === 'string')
  if (folders.length > 1) throw invalidArgument('createHost', 'at most one plugins folder', folders)
  const pluginsPath = folders[0] === undefined ? undefined : resolve(folders[0])
  const temporary = options.data === undefined
  const dataPath = options.data === undefined ? mkdtempSync(join(tmpdir(), 'mortise-')) : resolve(options.data)
  if (pluginsPath && !temporary && isInside(pluginsPath, dataPath) && !isNeverPlugin(relative(pluginsPath, dataPath))) {
    const message = `the data folder ${dataPath} is inside the plugins folder, where it would be taken for a plugin`
    throw new MortiseError('DATA_MISPLACED', message, 'Choose another with --data.')
  }
  const data = openDataFolder(dataPath)
  // Once plugins have run from it, a missing folder is a fault to report: an empty one would unload them all.
  if (pluginsPath && data.ledger.plugins.size === 0 && !existsSync(pluginsPath)) {
    try {
      makeFolder(pluginsPath, 0o777)
    } catch {
      // The first scan reports it.
    }
  }
  return {
    pluginsPath,
    dataPath,
    data,
    close() {
      data.ledger.close()
      if (temporary) rmSync(dataPath, { recursive: true, force: true })
    },
  }
}
