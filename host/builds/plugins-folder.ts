import { stat } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import pLimit from 'p-limit'
import { error, type Problem } from '../problems/problem.ts'
import { describeThrown } from '../problems/thrown.ts'
import type { Offer } from './build.ts'
import type { BuildStore } from './build-store.ts'
import { DirectoryWatcher } from './directory-watcher.ts'
import { foldersOf, listEntries, manifestAmong } from './discover.ts'
import { BACKGROUND_DISK, BLOCKING_DISK, type Disk } from './disk.ts'
import { createPacer } from './pacer.ts'
import { type Survey, surveyFolder } from './survey.ts'
import { type KnownSnapshot, takeSnapshot } from './take-snapshot.ts'
import type { TrustedKeys } from './trusted-keys.ts'

export interface FolderOptions {
  readonly root: string
  readonly watch: boolean
  readonly store: BuildStore
  readonly trust: TrustedKeys | undefined
  readonly timing: { readonly settleMs: number; readonly removalGraceMs: number; readonly rescanMs: number }
  knownSnapshot(folder: string): KnownSnapshot | undefined
  /** Whether a plugin last ran from this folder. */
  held(folder: string): boolean
  /** The offers that changed, by folder; undefined for a folder that has gone. May be empty if only `problem` did. */
  onChange(changes: ReadonlyMap<string, Offer | undefined>): void
  onError(thrown: unknown): void
}

interface Tracked {
  offer?: Offer
  /** A change that is waiting to prove that it is over. Without a stamp, the folder has gone. */
  pending?: { readonly stamp: string | undefined; readonly since: number }
}

const DEBOUNCE_MS = 25
const POLL_MS = 100
/** File times are coarse, so a write just after a survey could leave the same stamp. */
const CLOCK_GRAIN_MS = 12
const MOST_WATCHES_PER_PLUGIN = 200
/** The periodic rescan takes at most about 2% of the time, however large the folder is. */
const RESCAN_REST_FACTOR = 50

/** Keeps up with what the plugins folder offers. Scans run one at a time. */
export class PluginsFolder {
  readonly #options: FolderOptions
  readonly #entries = new Map<string, Map<string, Tracked>>()
  readonly #watched = new Map<string, string>()
  readonly #suspects = new Set<string>()
  readonly #queue = pLimit(1)
  #watcher: DirectoryWatcher | undefined
  /** Until `startWatching`: the directories to watch for each entry. */
  #postponed: Map<string, string[]> | undefined = new Map()
  #disk: Disk = BLOCKING_DISK
  #soon: NodeJS.Timeout | undefined
  #periodic: NodeJS.Timeout | undefined
  #problem: Problem | undefined
  #rootIdentity = ''
  #closed = false

  constructor(options: FolderOptions) {
    this.#options = options
    if (!options.watch) return
    this.#watcher = new DirectoryWatcher()
    this.#scheduleRescan(options.timing.rescanMs)
  }

  /** Set while the folder itself cannot be read. What it last offered stands meanwhile. */
  get problem(): Problem | undefined {
    return this.#problem
  }

  /** Takes the folder as it is now, without waiting for copies to settle or deleted folders to come back. */
  scanNow(): Promise<void> {
    return this.#queue(() => this.#scan('all', true))
  }

  /** Ends start-up. Until then only the folder itself is watched, and not each plugin in it. */
  startWatching(): Promise<void> {
    return this.#queue(async () => {
      const postponed = this.#postponed ?? []
      this.#postponed = undefined
      if (this.#watcher && !this.#closed) {
        for (const [entry, directories] of postponed)
          this.#watcher.watch(entry, directories, () => this.#suspect(entry))
        await this.#scan('all', false)
      }
      this.#disk = BACKGROUND_DISK
    })
  }

  /** Runs work that must not overlap a scan. */
  betweenScans<T>(work: () => Promise<T>): Promise<T> {
    return this.#queue(work)
  }

  async close(): Promise<void> {
    this.#closed = true
    clearTimeout(this.#soon)
    clearTimeout(this.#periodic)
    await this.#queue(() => this.#watcher?.close())
  }

  #suspect(entry: string | undefined, delay = DEBOUNCE_MS): void {
    if (this.#closed || !this.#watcher) return
    if (entry !== undefined) this.#suspects.add(entry)
    this.#soon ??= setTimeout(() => {
      this.#queue(() => {
        this.#soon = undefined
        return this.#scan('suspects', false)
      }).catch(this.#options.onError)
    }, delay)
  }

  #scheduleRescan(delay: number): void {
    this.#periodic = setTimeout(async () => {
      const started = performance.now()
      await this.#queue(() => this.#scan('all', false)).catch(this.#options.onError)
      const rest = Math.min((performance.now() - started) * RESCAN_REST_FACTOR, 60_000)
      if (!this.#closed) this.#scheduleRescan(Math.max(this.#options.timing.rescanMs, rest))
    }, delay)
  }

  async #scan(scope: 'all' | 'suspects', now: boolean): Promise<void> {
    if (this.#closed) return
    const [problemBefore, rootBefore] = [this.#problem?.message, this.#rootIdentity]
    const listed = await this.#listRoot()
    const changes = new Map<string, Offer | undefined>()
    if (listed) {
      const everything = scope === 'all' || this.#rootIdentity !== rootBefore
      const present = new Set(listed)
      const entries = [...new Set([...listed, ...this.#entries.keys()])].filter(
        (entry) => everything || this.#suspects.has(entry) || !present.has(entry) || !this.#entries.has(entry),
      )
      this.#suspects.clear()
      const pace = createPacer()
      await pLimit(16).map(entries, async (entry) => {
        await pace()
        await this.#scanEntry(entry, present.has(entry), now, changes)
      })
    } else this.#suspect(undefined, this.#options.timing.settleMs)
    if (changes.size > 0 || this.#problem?.message !== problemBefore) this.#options.onChange(changes)
  }

  async #listRoot(): Promise<string[] | undefined> {
    const { root } = this.#options
    try {
      const { ino, birthtimeMs } = await stat(root)
      if (this.#rootIdentity !== `${ino} ${birthtimeMs}`) this.#watchRoot()
      this.#rootIdentity = `${ino} ${birthtimeMs}`
      const entries = await listEntries(root)
      this.#problem = undefined
      return entries
    } catch (thrown) {
      const message = `the plugins folder cannot be read: ${describeThrown(thrown)}`
      const hint = 'Restore the folder or its permissions. Until then, the plugins that were running go on.'
      this.#problem = error('PLUGINS_FOLDER_UNREADABLE', message, hint, { file: root })
      this.#rootIdentity = ''
      return undefined
    }
  }

  #watchRoot(): void {
    const { root } = this.#options
    this.#watcher?.watch('/', [root], (name) => {
      // Kubernetes swaps a hidden link that every entry leads through.
      const touched = name === null || name.startsWith('..') ? [...this.#entries.keys()] : [name]
      for (const entry of touched) this.#suspects.add(entry)
      this.#suspect(undefined)
    })
    this.#watcher?.watch('//', [dirname(root)], (name) => {
      if (name !== basename(root) && !name?.startsWith('..')) return
      this.#rootIdentity = ''
      this.#suspect(undefined)
    })
  }

  async #scanEntry(entry: string, present: boolean, now: boolean, changes: Map<string, Offer | undefined>) {
    const { root, held, knownSnapshot } = this.#options
    const tracked = this.#entries.get(entry) ?? new Map<string, Tracked>()
    // An entry that was a plugin nearly always still is, and then its survey is the only look that it needs.
    const surveyed = present && knownSnapshot(entry) ? await this.#survey(entry) : undefined
    const itself = surveyed && manifestAmong(surveyed.files.map(({ path }) => path)) ? surveyed : undefined
    const folders = itself ? [entry] : present ? await foldersOf(root, entry, held, this.#disk) : []
    const directories = present ? [join(root, entry)] : []
    const stamps: string[] = []

    for (const folder of new Set([...folders, ...tracked.keys()])) {
      const state = tracked.get(folder) ?? {}
      const before = state.offer
      const survey = folders.includes(folder) ? (itself ?? (await this.#survey(folder))) : undefined
      await this.#advance(folder, state, survey, now)
      if (state.offer !== before) changes.set(folder, state.offer)
      if (state.pending) this.#suspect(entry, POLL_MS)
      if (state.offer || state.pending) tracked.set(folder, state)
      else tracked.delete(folder)
      if (!survey) continue
      const own = survey.directories.filter((path) => !path.includes('node_modules/')).slice(0, MOST_WATCHES_PER_PLUGIN)
      directories.push(...own.map((path) => join(survey.dir, path)))
      stamps.push(survey.stamp)
    }

    if (present || tracked.size > 0) this.#entries.set(entry, tracked)
    else this.#entries.delete(entry)
    const watched = [...directories, ...stamps].join('\n')
    if (!this.#watcher || (this.#watched.get(entry) ?? '') === watched) return
    if (present) this.#watched.set(entry, watched)
    else this.#watched.delete(entry)
    if (this.#postponed) return void this.#postponed.set(entry, [...new Set(directories)])
    this.#watcher.watch(entry, [...new Set(directories)], () => this.#suspect(entry))
    // What was written before the new watches began has not been notified.
    if (present) this.#suspect(entry, POLL_MS)
  }

  async #survey(folder: string): Promise<Survey> {
    const path = join(this.#options.root, folder)
    const survey = await surveyFolder(path, folder, this.#disk)
    if (Math.abs(Date.now() - survey.lastChangeMs) > CLOCK_GRAIN_MS) return survey
    await sleep(CLOCK_GRAIN_MS)
    return surveyFolder(path, folder, this.#disk)
  }

  /** Adopts a change once it has stood for long enough: briefly for new files, longer for a deletion. */
  async #advance(folder: string, state: Tracked, survey: Survey | undefined, now: boolean): Promise<void> {
    const { store, timing, trust, knownSnapshot } = this.#options
    const stamp = survey?.stamp
    const retry = state.offer?.problems[0]?.code === 'SNAPSHOT_FAILED'
    if (stamp === state.offer?.stamp && !retry) {
      state.pending = undefined
      return
    }
    if (!state.pending || state.pending.stamp !== stamp) state.pending = { stamp, since: performance.now() }
    const wait = survey ? timing.settleMs : timing.removalGraceMs
    if (!now && performance.now() - state.pending.since < wait) return

    const offer = survey && (await takeSnapshot(store, folder, survey, knownSnapshot(folder), trust))
    if (survey && !offer) return
    state.offer = offer
    state.pending = undefined
  }
}
