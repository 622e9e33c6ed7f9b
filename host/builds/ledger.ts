import type Database from 'better-sqlite3'
import { MortiseError } from '../problems/mortise-error.ts'
import type { Problem } from '../problems/problem.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'
import { openSqlite } from './sqlite.ts'
import type { KnownSnapshot } from './take-snapshot.ts'

export interface KeptBuild {
  readonly hash: string
  readonly version: string
  readonly folder: string
  /** When it was installed from the folder. Rolling back to it does not count. */
  readonly at: string
}

/** What the host remembers about one plugin. */
export interface PluginRecord {
  /** Builds that have run, newest first. The first is the last good one. */
  readonly kept: readonly KeptBuild[]
  readonly running?: boolean
  readonly disabled?: boolean
  /** A rollback, which stands for as long as the folder offers the same builds as it did then. */
  readonly pin?: { readonly hash: string; readonly offered: string }
  /** A build whose start has begun and not ended. Found at a restart, it means that the host died meanwhile. */
  readonly attempt?: { readonly stamp: string; readonly count: number }
  readonly failure?: {
    readonly hash: string
    readonly stamp: string
    readonly problem: Problem
    readonly related: readonly string[]
    readonly situation: string
  }
}

export interface HistoryEntry {
  readonly at: string
  readonly plugin: string
  readonly action: string
  readonly outcome: 'done' | 'refused' | 'failed'
  readonly from?: string
  readonly to?: string
  readonly reason?: string
  /** Who asked for it. Absent when the host followed the folder. */
  readonly by?: string
}

const FORMAT = 1
const HISTORY_LENGTH = 1000
const SCHEMA = `
  CREATE TABLE plugins (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
  CREATE TABLE snapshots (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
  CREATE TABLE history (seq INTEGER PRIMARY KEY, value TEXT NOT NULL);
  PRAGMA user_version = ${FORMAT};`

type Table = 'plugins' | 'snapshots'

/**
 * This host's memory of its builds. Writes are synchronous, so that one can be part of the switch.
 * Its exclusive lock, which the system drops however the process ends, also guards the whole data folder.
 */
export class Ledger {
  readonly #db: Database.Database
  readonly #plugins: Map<string, PluginRecord>
  readonly #snapshots: Map<string, KnownSnapshot>
  readonly #statements = new Map<string, Database.Statement>()
  readonly #unsaved = { plugins: new Set<string>(), snapshots: new Set<string>() }
  #unsavedHistory: HistoryEntry[] = []
  #saveError: unknown

  constructor(file: string) {
    this.#db = open(file)
    this.#plugins = this.#load('plugins')
    this.#snapshots = this.#load('snapshots')
  }

  get plugins(): ReadonlyMap<string, PluginRecord> {
    return this.#plugins
  }

  /** Why the last save failed, if it did. What it held stays in memory and goes with the next one. */
  get saveError(): unknown {
    return this.#saveError
  }

  snapshotOf(folder: string): KnownSnapshot | undefined {
    return this.#snapshots.get(folder)
  }

  setSnapshot(folder: string, snapshot: KnownSnapshot | undefined): void {
    const known = this.#snapshots.get(folder)
    // An offer made from what is known shares its manifest, which spares comparing the two in full.
    const manifest = snapshot?.inspected?.reading.manifest
    if (manifest && manifest === known?.inspected?.reading.manifest) return
    this.#set('snapshots', this.#snapshots, folder, snapshot)
  }

  snapshotFolders(): string[] {
    return [...this.#snapshots.keys()]
  }

  update(id: string, change: Partial<PluginRecord>): void {
    const record = this.#plugins.get(id)
    if (record && Object.entries(change).every(([key, value]) => Reflect.get(record, key) === value)) return
    this.#set('plugins', this.#plugins, id, { kept: [], ...record, ...change })
  }

  forget(id: string): void {
    this.#set('plugins', this.#plugins, id, undefined)
  }

  record(entry: HistoryEntry): void {
    if (this.#unsavedHistory.push(entry) > HISTORY_LENGTH) this.#unsavedHistory.shift()
  }

  /** Newest first. */
  history(): HistoryEntry[] {
    const saved = this.#statement('SELECT value FROM history ORDER BY seq DESC').pluck().all()
    return [...this.#unsavedHistory.toReversed(), ...saved.map((value) => JSON.parse(String(value)))]
  }

  /** Writes every change since the last save in one transaction. */
  save(): void {
    const { plugins, snapshots } = this.#unsaved
    if (!this.#db.open || plugins.size + snapshots.size + this.#unsavedHistory.length === 0) return
    try {
      this.#db.transaction(() => {
        this.#write('plugins', this.#plugins)
        this.#write('snapshots', this.#snapshots)
        const append = this.#statement('INSERT INTO history (value) VALUES (?)')
        for (const entry of this.#unsavedHistory) append.run(JSON.stringify(entry))
        this.#statement('DELETE FROM history WHERE seq <= (SELECT max(seq) FROM history) - ?').run(HISTORY_LENGTH)
      })()
      plugins.clear()
      snapshots.clear()
      this.#unsavedHistory = []
      this.#saveError = undefined
    } catch (thrown) {
      this.#saveError = thrown
    }
  }

  /** The file's contents as of now. */
  serialize(): Buffer {
    this.save()
    return this.#db.serialize()
  }

  close(): void {
    this.save()
    this.#db.close()
  }

  #statement(sql: string): Database.Statement {
    const statement = this.#statements.get(sql) ?? this.#db.prepare(sql)
    this.#statements.set(sql, statement)
    return statement
  }

  #load<T>(table: Table): Map<string, T> {
    const rows = this.#db.prepare<[], { key: string; value: string }>(`SELECT key, value FROM ${table}`).all()
    return new Map(rows.map(({ key, value }) => [key, JSON.parse(value)]))
  }

  #set<T>(table: Table, rows: Map<string, T>, key: string, value: T | undefined): void {
    if (JSON.stringify(rows.get(key)) === JSON.stringify(value)) return
    if (value === undefined) rows.delete(key)
    else rows.set(key, value)
    this.#unsaved[table].add(key)
  }

  #write(table: Table, rows: ReadonlyMap<string, unknown>): void {
    for (const key of this.#unsaved[table]) {
      if (rows.has(key)) this.#statement(`REPLACE INTO ${table} VALUES (?, ?)`).run(key, JSON.stringify(rows.get(key)))
      else this.#statement(`DELETE FROM ${table} WHERE key = ?`).run(key)
    }
  }
}

function open(file: string): Database.Database {
  const db = openSqlite(file, { timeout: 0 })
  try {
    db.pragma('locking_mode = EXCLUSIVE')
    const format = Number(db.pragma('user_version', { simple: true }))
    if (format > FORMAT) {
      const message = `${file} was written by a newer Mortise (format ${format}; this one reads up to ${FORMAT})`
      throw new MortiseError('DATA_TOO_NEW', message, 'Run that version, or restore a backup made by this one.')
    }
    db.pragma('journal_mode = WAL')
    db.pragma('synchronous = NORMAL')
    db.transaction(() => format === 0 && db.exec(SCHEMA)).exclusive()
    return db
  } catch (thrown) {
    db.close()
    if (codeOf(thrown) !== 'SQLITE_NOTADB' && codeOf(thrown) !== 'SQLITE_CORRUPT') throw thrown
    const hint = 'Restore it from a backup, or delete it: that forgets only rollbacks, disabled plugins and history.'
    throw new MortiseError('DATA_DAMAGED', `${file} is damaged (${describeThrown(thrown)})`, hint, { cause: thrown })
  }
}
