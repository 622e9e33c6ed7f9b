import { existsSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { SqliteStore } from './sqlite-store.ts'
import type { Storage } from './store.ts'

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

  /** Every database, relative to the data folder. */
  files(): string[] {
    const folder = join(this.#root, FOLDER)
    return (existsSync(folder) ? readdirSync(folder) : [])
      .filter((name) => name.endsWith(SUFFIX))
      .map((name) => join(FOLDER, name))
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
