import { join } from 'node:path'
import pLimit from 'p-limit'
import semver from 'semver'
import { foldersOf, listEntries } from '../builds/discover.ts'
import { readCandidate } from '../builds/read-candidate.ts'
import type { Manifest } from '../manifest/schema.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown } from '../problems/thrown.ts'

/** A plugin whose range lets the new version in. */
export interface Dependent {
  readonly id: string
  readonly version: string
  readonly range: string
  readonly optional: boolean
}

/** The manifests in a plugins folder, as far as they can be read. */
export async function readManifests(root: string): Promise<Manifest[]> {
  const entries = await listEntries(root).catch((cause) => {
    const message = `${root} cannot be read (${describeThrown(cause).split(',')[0]})`
    throw new MortiseError('USAGE', message, 'Give --with a plugins folder.', { cause })
  })
  const limit = pLimit(16)
  const folders = (await limit.map(entries, (entry) => foldersOf(root, entry, () => false))).flat()
  const readings = await limit.map(folders, (folder) => readCandidate(join(root, folder), { folder }))
  return readings.flatMap(({ manifest }) => manifest ?? [])
}

/** A range that begins at this version was written for it, and is left out. */
export function admitting(manifests: readonly Manifest[], id: string, version: string): Dependent[] {
  return manifests.flatMap((manifest) => {
    const optional = !Object.hasOwn(manifest.requires, id)
    const range = new Map(Object.entries(optional ? manifest.optional : manifest.requires)).get(id)
    if (range === undefined || !semver.satisfies(version, range)) return []
    const isForIt = semver.minVersion(range)?.compare(version) === 0
    return isForIt ? [] : { id: manifest.id, version: manifest.version, range, optional }
  })
}
