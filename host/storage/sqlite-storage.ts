import { existsSync, readdirSync, rmSync } from 'node:fs'
import { mkdir } from 'node:fs/promises'
import { join } from 'node:path'
import type Database from 'better-sqlite3'
import { openSqlite } from '../builds/sqlite.ts'
import { SqliteStore } from './sqlite-store.ts'
import type { Snapshot, Storage } from './store.ts'

const FOLDER = 'databases'
const SUFFIX = '.sqlite'

/** A SQLite file in the data folder for the host, and one for each plugin. */
export class SqliteStorage implements Storage {
  readonly #root: string
  readonly #waitMs: number
  readonly #stores = new Map<string, SqliteStore>()

  constructor(dataPath: string, waitMs: number) {
    this.#root = dataPath
    this.#waitMs = waitMs
  }

  storeOf(owner: string): SqliteStore {
    const store = this.#stores.get(owner) ?? new SqliteStore(join(this.#root, FOLDER, owner + SUFFIX), this.#waitMs)
    this.#stores.set(owner, store)
    return store
  }

  /** Those that have a database. */
  owners(): string[] {
    const folder = join(this.#root, FOLDER)
    return (existsSync(folder) ? readdirSync(folder) : [])
      .filter((name) => name.endsWith(SUFFIX) && !name.startsWith('.'))
      .map((name) => name.slice(0, -SUFFIX.length))
      .sort()
  }

  /** One synchronous step, so that no write falls between two of the files. */
  snapshot(): Snapshot {
    const readers = new Map<string, Database.Database>()
    const close = () => {
      for (const reader of readers.values()) reader.close()
    }
    try {
      for (const owner of this.owners()) {
        const reader = openSqlite(this.storeOf(owner).file, { fileMustExist: true })
        readers.set(owner, reader)
        reader.exec('BEGIN; SELECT count(*) FROM sqlite_schema')
      }
    } catch (thrown) {
      close()
      throw thrown
    }
    const writeTo = async (folder: string) => {
      await mkdir(join(folder, FOLDER))
      for (const [owner, reader] of readers) await reader.backup(join(folder, FOLDER, owner + SUFFIX))
    }
    return { writeTo, close }
  }

  async purge(owner: string): Promise<void> {
    const store = this.storeOf(owner)
    store.close()
    // The log goes first: left beside a new database, it would be replayed into it.
    for (const suffix of ['-wal', '-shm', '']) rmSync(store.file + suffix, { force: true })
  }

  close(): void {
    for (const store of this.#stores.values()) store.close()
  }
}
