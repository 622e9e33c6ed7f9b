import type { Build, Offer } from '../builds/build.ts'
import type { DataFolder } from '../builds/data-folder.ts'
import type { KeptBuild, Ledger } from '../builds/ledger.ts'
import { createPacer } from '../builds/pacer.ts'
import { knownSnapshotOf } from '../builds/take-snapshot.ts'
import type { TrustedKeys } from '../builds/trusted-keys.ts'
import type { Problem } from '../problems/problem.ts'
import type { Instance } from '../runtime/instance.ts'

const KEPT_BUILDS = 5

/** The builds that the host could run: those on offer, the last good ones, and any rolled back to. */
export class Catalog {
  /** If set, nothing from a folder or the store is run unless one of these keys has signed it. */
  readonly trust: TrustedKeys | undefined
  readonly #data: DataFolder
  readonly #ledger: Ledger
  readonly #objects: readonly Offer[]
  readonly #offers = new Map<string, Offer>()
  readonly #byId = new Map<string, Set<Offer>>()
  readonly #lastGood = new Map<string, Build>()
  readonly #pins = new Map<string, Build>()
  /** Ids that may have snapshots to delete. */
  readonly #untidy = new Set<string>()
  #folderRead = false

  constructor(data: DataFolder, objects: readonly Offer[], trust: TrustedKeys | undefined) {
    this.trust = trust
    this.#data = data
    this.#ledger = data.ledger
    this.#objects = objects
  }

  get lastGood(): ReadonlyMap<string, Build> {
    return this.#lastGood
  }

  /** Until the plugins folder has been read once, the last good builds stand in for it. */
  candidates(): Offer[] {
    if (!this.#folderRead) return [...this.#objects, ...this.#lastGood.values()]
    const offered = [...this.#offers.values()].filter(({ id }) => id === null || !this.#pins.has(id))
    return [...this.#objects, ...offered, ...this.#pins.values()]
  }

  /** The build of a plugin that runs, or is away only for a restart or a pause. */
  lastRun(id: string): Build | undefined {
    return this.#ledger.plugins.get(id)?.running ? this.#lastGood.get(id) : undefined
  }

  /** What a plan must protect: the current instances' builds, and those that are about to return. */
  running(current: ReadonlyMap<string, Instance>): Map<string, Build> {
    const running = new Map<string, Build>()
    for (const [id, good] of this.#lastGood) if (this.lastRun(id)) running.set(id, good)
    for (const [id, { build }] of current) {
      const good = this.#lastGood.get(id)
      running.set(id, good?.hash === build.hash ? good : build)
    }
    return running
  }

  offersOf(id: string): Offer[] {
    return [...(this.#byId.get(id) ?? [])]
  }

  isOffered(offer: Offer): boolean {
    return this.#offers.get(offer.folder ?? '') === offer
  }

  pinOf(id: string): Build | undefined {
    return this.#pins.get(id)
  }

  /** Changes whenever the operator does something to a plugin, which is the cue to try failed builds again. */
  situationOf(id: string): string {
    const stamps = this.offersOf(id).map(({ stamp }) => stamp)
    return [...stamps.sort(), this.#pins.get(id)?.hash, this.#ledger.plugins.get(id)?.disabled].join()
  }

  held(folder: string): boolean {
    for (const { kept } of this.#ledger.plugins.values()) if (kept[0]?.folder === folder) return true
    return false
  }

  applyChanges(changes: ReadonlyMap<string, Offer | undefined>): void {
    for (const [folder, offer] of changes) {
      const before = this.#offers.get(folder)
      if (before?.id) {
        this.#byId.get(before.id)?.delete(before)
        if (this.#byId.get(before.id)?.size === 0) this.#byId.delete(before.id)
        this.#untidy.add(before.id)
      }
      if (offer) this.#offers.set(folder, offer)
      else this.#offers.delete(folder)
      if (offer?.id) this.#byId.set(offer.id, (this.#byId.get(offer.id) ?? new Set()).add(offer))
      this.#ledger.setSnapshot(folder, knownSnapshotOf(offer))
    }
    this.markFolderRead()
  }

  markFolderRead(): void {
    if (!this.#folderRead) {
      for (const folder of this.#ledger.snapshotFolders()) {
        if (!this.#offers.has(folder)) this.#ledger.setSnapshot(folder, undefined)
      }
    }
    this.#folderRead = true
    for (const [id, pinned] of this.#pins) {
      const offered = this.#offeredHashes(id)
      const gone = this.offersOf(id).length === 0 && this.#offers.get(pinned.folder ?? '')?.id !== null
      // A folder that is unreadable or half copied offers nothing new, so it does not end the rollback.
      if (gone || (offered !== '' && offered !== this.#ledger.plugins.get(id)?.pin?.offered)) this.pin(id, undefined)
    }
  }

  /** Reads back what the last run left. Call it after the first scan, so that unchanged builds are not read twice. */
  async restore(): Promise<void> {
    for (const [id, { kept, pin }] of this.#ledger.plugins) {
      const good = kept[0] && (await this.open(id, kept[0].hash))
      if (good) this.#lastGood.set(id, good)
      const pinned = pin && (await this.open(id, pin.hash))
      if (pinned) this.#pins.set(id, pinned)
    }
    if (this.#folderRead) this.markFolderRead()
    for (const id of await this.#data.store.ids()) this.#untidy.add(id)
  }

  async open(id: string, hash: string): Promise<Build | undefined> {
    const offered = this.offersOf(id).find((offer) => offer.hash === hash)
    const kept = this.#ledger.plugins.get(id)?.kept.find((build) => build.hash === hash)
    return (offered as Build | undefined) ?? (kept && this.#data.store.open(id, hash, kept.folder, this.trust))
  }

  /** Why a kept build cannot be opened. */
  faultsIn(id: string, { hash, folder }: KeptBuild): Promise<Problem[]> {
    return this.#data.store.faultsIn(id, hash, folder, this.trust)
  }

  pin(id: string, build: Build | undefined): void {
    if (build) this.#pins.set(id, build)
    else this.#pins.delete(id)
    this.#ledger.update(id, { pin: build && { hash: build.hash, offered: this.#offeredHashes(id) } })
  }

  /** Notes that a build runs well, or that the one that does has moved to another folder. */
  markGood(build: Build): void {
    const { id, hash, version, folder } = build
    if (folder === null || this.#lastGood.get(id) === build) return
    this.#lastGood.set(id, build)
    const before = this.#ledger.plugins.get(id)?.kept ?? []
    if (before[0]?.hash === hash && before[0].folder === folder) return
    const earlier = before.find((other) => other.hash === hash)
    const at = earlier && (earlier === before[0] || this.#pins.has(id)) ? earlier.at : new Date().toISOString()
    const kept = [{ hash, version, folder, at }, ...before.filter((other) => other.hash !== hash)]
    this.#ledger.update(id, { kept: kept.slice(0, KEPT_BUILDS) })
    if (kept.length > KEPT_BUILDS) this.#untidy.add(id)
  }

  /** Forgets the builds of plugins that have left. That one was disabled is remembered, in case it returns. */
  forgetAllBut(present: (id: string) => boolean): void {
    if (!this.#folderRead) return
    for (const [id, { disabled, kept }] of this.#ledger.plugins) {
      if (present(id) || (disabled && kept.length === 0)) continue
      this.#lastGood.delete(id)
      this.#pins.delete(id)
      this.#ledger.forget(id)
      if (disabled) this.#ledger.update(id, { disabled })
      this.#untidy.add(id)
    }
  }

  /** Deletes the snapshots that nothing offers, keeps or still runs from. */
  async collect(instances: () => readonly Instance[]): Promise<void> {
    // If the ledger on disk is behind, it may still name a build that the one in memory has dropped.
    if (this.#ledger.saveError) return
    const pace = createPacer()
    for (const id of [...this.#untidy]) {
      await pace()
      this.#untidy.delete(id)
      await this.#data.store.collect(id, (hash) => {
        const { kept = [], pin } = this.#ledger.plugins.get(id) ?? {}
        if ([...kept, ...this.offersOf(id), pin].some((build) => build?.hash === hash)) return true
        const inUse = instances().some(({ build }) => build.hash === hash)
        if (inUse) this.#untidy.add(id)
        return inUse
      })
    }
  }

  #offeredHashes(id: string): string {
    const hashes = this.offersOf(id).flatMap(({ code, hash }) => (code ? [hash] : []))
    return hashes.sort().join()
  }
}
