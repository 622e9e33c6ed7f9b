import { randomUUID } from 'node:crypto'
import { existsSync, readdirSync } from 'node:fs'
import { cp, rename, rm, writeFile } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import { CLUSTER_FILE, type DataFolder, LEDGER_FILE, makeFolder } from '../builds/data-folder.ts'
import { isInside } from '../builds/survey.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown } from '../problems/thrown.ts'
import type { Snapshot, Storage } from './store.ts'

export interface BackupSource {
  readonly dataPath: string
  readonly data: DataFolder
  readonly storage: Storage
}

/** Copies the data folder, as it is at one instant, to a new folder. Old builds must not be collected meanwhile. */
export async function backUp({ dataPath, data, storage }: BackupSource, destination: string): Promise<void> {
  const target = resolve(destination)
  const refuse = (why: string, cause?: unknown) =>
    new MortiseError('BACKUP_FAILED', `no backup was made: ${why}`, 'Name a new folder that the host may write to.', {
      cause,
      statusCode: 409,
    })
  if (isInside(dataPath, target)) throw refuse(`${target} is inside the data folder`)
  const draft = join(dirname(target), `.${basename(target)}-${randomUUID()}`)
  let snapshot: Snapshot | undefined
  try {
    if (existsSync(target) && readdirSync(target).length > 0) throw refuse(`${target} is not empty`)
    makeFolder(draft)
    const ledger = data.ledger.serialize()
    const builds = [...data.ledger.plugins].flatMap(([id, { kept }]) => kept.map(({ hash }) => ({ id, hash })))
    snapshot = storage.snapshot()

    await writeFile(join(draft, LEDGER_FILE), ledger, { flush: true })
    await snapshot.writeTo(draft)
    if (existsSync(join(dataPath, CLUSTER_FILE))) await cp(join(dataPath, CLUSTER_FILE), join(draft, CLUSTER_FILE))
    for (const { id, hash } of builds.filter((build) => data.store.has(build.id, build.hash))) {
      await cp(data.store.pathOf(id, hash), join(draft, 'builds', id, hash), {
        recursive: true,
        verbatimSymlinks: true,
      })
    }
    await rename(draft, target)
  } catch (cause) {
    throw cause instanceof MortiseError
      ? cause
      : refuse(`${target} cannot be written (${describeThrown(cause).split(',')[0]})`, cause)
  } finally {
    snapshot?.close()
    await rm(draft, { recursive: true, force: true }).catch(() => {})
  }
}
