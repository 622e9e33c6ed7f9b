import type { ManifestReading } from '../manifest/read-manifest.ts'
import { HOST_VERSION } from '../package-info.ts'
import { error, isError, type Problem } from '../problems/problem.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'
import type { Offer } from './build.ts'
import type { BuildStore } from './build-store.ts'
import { withContents } from './contents.ts'
import { inspectFolder } from './inspect.ts'
import { type Survey, surveyFolder } from './survey.ts'
import type { TrustedKeys } from './trusted-keys.ts'

/** The snapshot that an earlier scan took of a folder. */
export interface KnownSnapshot {
  readonly id: string
  readonly stamp: string
  readonly hash: string
  /** What the inspection found. Another version of the host may judge the same files differently. */
  readonly inspected?: { readonly by: string; readonly reading: ManifestReading }
}

/** What to remember of an offer, so that the next start need not read its files again. */
export function knownSnapshotOf(offer: Offer | undefined): KnownSnapshot | undefined {
  if (!offer?.id || !offer.code) return undefined
  const { id, stamp, hash, version, manifest, problems, locations } = offer
  return { id, stamp, hash, inspected: { by: HOST_VERSION, reading: { id, version, manifest, problems, locations } } }
}

/** Inspects a folder or zip and, if it can run, snapshots it. Gives nothing if it changed meanwhile. */
export async function takeSnapshot(
  store: BuildStore,
  folder: string,
  survey: Survey,
  known: KnownSnapshot | undefined,
  trust: TrustedKeys | undefined,
): Promise<Offer | undefined> {
  const { stamp } = survey
  // The snapshot is what runs, so with trusted keys that is what has to match the signature.
  const distrust = async (id: string, hash: string) => (trust ? store.faultsIn(id, hash, folder, trust) : [])
  const usable =
    known?.stamp === stamp && store.has(known.id, known.hash) && (await distrust(known.id, known.hash)).length === 0
  if (usable && !trust && known.inspected?.by === HOST_VERSION) {
    const { id, hash, inspected } = known
    return { ...inspected.reading, folder, stamp, hash, code: { dir: store.pathOf(id, hash) } }
  }

  return withContents(survey, folder, async (contents) => {
    const inspection = await inspectFolder(contents, folder, usable, trust)
    const { id, version, manifest, problems, locations } = inspection
    const offer = { id, version, manifest, problems, locations, folder, stamp, hash: stamp }
    if (id === null || problems.some(isError)) return offer
    const runnable = (hash: string) => ({ ...offer, hash, code: { dir: store.pathOf(id, hash) } })
    if (usable) return runnable(known.hash)

    try {
      const unchanged = async () => (await surveyFolder(survey.dir, folder)).stamp === stamp
      const hash = await store.add(id, contents.source, inspection, { unchanged, exact: trust !== undefined })
      if (hash === undefined) return undefined
      const faults = await distrust(id, hash)
      return faults.length > 0 ? { ...offer, problems: faults } : runnable(hash)
    } catch (thrown) {
      return { ...offer, problems: [snapshotFailed(thrown, folder), ...problems] }
    }
  })
}

function snapshotFailed(thrown: unknown, file: string): Problem {
  const hint =
    codeOf(thrown) === 'ENOSPC'
      ? "Free some space on the data folder's disk. The copy is then tried again."
      : "Check that the host may read the plugin's files and write to the data folder."
  // The system's message names a scratch path that differs each time, which would make one problem look like many.
  const message = `the build could not be copied into the data folder: ${describeThrown(thrown).split(',')[0]}`
  return error('SNAPSHOT_FAILED', message, hint, { file })
}
