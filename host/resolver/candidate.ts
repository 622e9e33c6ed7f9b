import semver from 'semver'
import type { ManifestReading } from '../manifest/read-manifest.ts'
import type { Manifest } from '../manifest/schema.ts'

/** One build on offer, which may or may not be able to run. */
export interface Candidate extends ManifestReading {
  /** Relative to the plugins folder. Null for a plugin passed to `createHost` as an object. */
  readonly folder: string | null
  /** Equal for equal contents. */
  readonly hash: string
}

export type Runnable<C extends Candidate = Candidate> = C & {
  readonly id: string
  readonly version: string
  readonly manifest: Manifest
}

export function hasManifest<C extends Candidate>(candidate: C): candidate is Runnable<C> {
  return candidate.manifest !== undefined
}

export function compareText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b)
}

/** Highest version first. A tie goes to the folder named for the id, then the shortest name, then the first. */
export function byPreference(a: Candidate, b: Candidate): number {
  const [first, second] = [a.folder ?? '', b.folder ?? '']
  return (
    (a.version && b.version ? semver.rcompare(a.version, b.version) : Number(!b.version) - Number(!a.version)) ||
    Number(second === b.id) - Number(first === a.id) ||
    first.length - second.length ||
    compareText(first, second)
  )
}
