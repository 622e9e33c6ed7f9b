import { randomUUID } from 'node:crypto'
import { existsSync, readdirSync } from 'node:fs'
import { cp, mkdir, rename, rm, writeFile } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import Database from 'better-sqlite3'
import { type DataFolder, LEDGER_FILE, makeFolder } from '../builds/data-folder.ts'
import { isInside } from '../builds/survey.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown } from '../problems/thrown.ts'
import type { SqliteStorage } from './sqlite-storage.ts'

export interface BackupSource {
  readonly dataPath: string
  readonly data: DataFolder
  readonly storage: SqliteStorage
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
  const readers = new Map<string, Database.Database>()
  try {
    if (existsSync(target) && readdirSync(target).length > 0) throw refuse(`${target} is not empty`)
    makeFolder(draft)
    // One synchronous step, so that no write falls between two of the snapshots.
    const ledger = data.ledger.serialize()
    const builds = [...data.ledger.plugins].flatMap(([id, { kept }]) => kept.map(({ hash }) => ({ id, hash })))
    for (const file of storage.files()) {
      const reader = new Database(join(dataPath, file), { fileMustExist: true })
      readers.set(file, reader)
      reader.exec('BEGIN; SELECT count(*) FROM sqlite_schema')
    }

    await writeFile(join(draft, LEDGER_FILE), ledger, { flush: true })
    for (const [file, reader] of readers) {
      await mkdir(dirname(join(draft, file)), { recursive: true })
      await reader.backup(join(draft, file))
    }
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
    for (const reader of readers.values()) reader.close()
    await rm(draft, { recursive: true, force: true }).catch(() => {})
  }
}
