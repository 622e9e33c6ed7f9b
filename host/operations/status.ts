import type { Offer } from '../builds/build.ts'
import { error, type Problem, warning } from '../problems/problem.ts'
import { describeThrown } from '../problems/thrown.ts'
import type { Verdict } from '../resolver/resolve-plugins.ts'
import type { Instance } from '../runtime/instance.ts'
import type { Catalog } from './catalog.ts'
import { entryFor, type PluginEntry, type PluginState } from './plugin-list.ts'

/** What to say of each plugin, from the latest plan and what is running. */
export class Status {
  readonly #catalog: Catalog
  readonly #current: ReadonlyMap<string, Instance>
  readonly #problemsOf: (id: string) => readonly Problem[]
  #all: readonly Verdict<Offer>[] = []
  #byId = new Map<string | null, Verdict<Offer>>()
  /** What was last said of each plugin that is not running. It stands while the plugin is starting. */
  readonly #setbacks = new Map<string, Verdict<Offer>>()

  constructor(
    catalog: Catalog,
    current: ReadonlyMap<string, Instance>,
    problemsOf: (id: string) => readonly Problem[],
  ) {
    this.#catalog = catalog
    this.#current = current
    this.#problemsOf = problemsOf
  }

  update(verdicts: readonly Verdict<Offer>[]): void {
    this.#all = verdicts
    this.#byId = new Map(verdicts.map((verdict) => [verdict.id, verdict]))
    for (const id of this.#setbacks.keys()) if (!this.#byId.has(id) || this.#current.has(id)) this.#setbacks.delete(id)
    for (const verdict of verdicts)
      if (verdict.id !== null && verdict.state !== 'ok') this.#setbacks.set(verdict.id, verdict)
  }

  verdictOn(id: string): Verdict<Offer> | undefined {
    return this.#byId.get(id)
  }

  entries(): PluginEntry[] {
    return this.#all.flatMap((verdict) => this.entryOf(verdict) ?? [])
  }

  /** A plugin that is starting for the first time has no entry yet. */
  entryOf(planned: Verdict<Offer>): PluginEntry | undefined {
    const { id } = planned
    if (id === null) return entryFor(planned, 'blocked')
    const instance = planned.state === 'ok' ? this.#current.get(id) : undefined
    const verdict = instance ? planned : this.#setbacks.get(id)
    if (!verdict) return undefined
    const state: PluginState = verdict.state === 'ok' ? (instance?.wasActive ? 'active' : 'idle') : verdict.state
    const entry = entryFor(verdict, state, instance?.build)
    return { ...entry, problems: [...entry.problems, ...this.#rollbackNotice(id), ...this.#problemsOf(id)] }
  }

  /** What the installed plugins declare. */
  permissions(): { id: string; description: string }[] {
    const declared = this.#all.flatMap(({ build }) => Object.entries(build.manifest?.permissions ?? {}))
    return declared.map(([id, description]) => ({ id, description }))
  }

  dependencies(): { from: string; to: string; range: string; optional: boolean }[] {
    return this.#all.flatMap(({ build: { manifest } }) =>
      Object.entries({ ...manifest?.optional, ...manifest?.requires }).map(([to, range]) => ({
        from: manifest?.id ?? '',
        to,
        range,
        optional: !Object.hasOwn(manifest?.requires ?? {}, to),
      })),
    )
  }

  whyStopped(id: string): string {
    const verdict = this.#byId.get(id)
    if (!verdict) return 'it was removed'
    if (verdict.state === 'disabled') return 'it was disabled'
    return verdict.problems.find(({ severity }) => severity === 'error')?.message ?? 'it was replaced'
  }

  #rollbackNotice(id: string): Problem[] {
    const pinned = this.#catalog.pinOf(id)
    const [offered] = this.#catalog.offersOf(id)
    if (!pinned || !offered) return []
    const message = `it was rolled back to ${pinned.version}, and its folder holds ${offered.version ?? 'another build'}`
    return [warning('ROLLED_BACK', message, `Copy in a new build, or run "mortise rollback ${id} --undo".`)]
  }
}

export function unsavedLedger(cause: unknown): Problem {
  return error(
    'DATA_UNWRITABLE',
    `changes to plugins cannot be saved in the data folder (${describeThrown(cause)})`,
    'Free some space on its disk. Until then, a restart forgets the latest changes.',
  )
}
