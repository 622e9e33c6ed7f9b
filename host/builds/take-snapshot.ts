import { error, isError } from '../problems/problem.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'
import type { Offer } from './build.ts'
import type { BuildStore } from './build-store.ts'
import { inspectFolder } from './inspect.ts'
import { type Survey, surveyFolder } from './survey.ts'

/** The snapshot that an earlier scan took of a folder. */
export interface KnownSnapshot {
  readonly id: string
  readonly stamp: string
  readonly hash: string
}

/** Inspects a folder and, if it can run, snapshots it. Gives nothing if the folder changed meanwhile. */
export async function takeSnapshot(
  store: BuildStore,
  folder: string,
  survey: Survey,
  known: KnownSnapshot | undefined,
): Promise<Offer | undefined> {
  const { stamp } = survey
  const cached = known?.stamp === stamp && store.has(known.id, known.hash) ? known.hash : undefined
  const inspection = await inspectFolder(survey, folder, cached !== undefined)
  const { id, version, manifest, problems, locations } = inspection
  const offer = { id, version, manifest, problems, locations, folder, stamp, hash: stamp }
  if (id === null || problems.some(isError)) return offer

  try {
    const unchanged = async () => (await surveyFolder(survey.dir, folder)).stamp === stamp
    const hash = cached ?? (await store.add(id, survey.dir, inspection, unchanged))
    return hash === undefined ? undefined : { ...offer, hash, code: { dir: store.pathOf(id, hash) } }
  } catch (thrown) {
    const hint =
      codeOf(thrown) === 'ENOSPC'
        ? "Free some space on the data folder's disk. The copy is then tried again."
        : "Check that the host may read the plugin's files and write to the data folder."
    // The system's message names a scratch path that differs each time, which would make one problem look like many.
    const message = `the build could not be copied into the data folder: ${describeThrown(thrown).split(',')[0]}`
    return { ...offer, problems: [error('SNAPSHOT_FAILED', message, hint, { file: folder }), ...problems] }
  }
}
