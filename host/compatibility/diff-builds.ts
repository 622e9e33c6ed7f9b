import { mkdtemp, realpath, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { API_TYPES } from '../authoring/api-package.ts'
import { SIGNATURE_FILE } from '../builds/signature.ts'
import { MANIFEST_FILE } from '../manifest/read-manifest.ts'
import type { Manifest } from '../manifest/schema.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { type Change, change, highestLevel, inOrder, type Level, sideBySide } from './change.ts'
import { compareDefinitions, twoWayContracts } from './compare-definitions.ts'
import { comparePermissions, compareSurfaces } from './compare-surfaces.ts'
import { admitting, type Dependent, readManifests } from './dependents.ts'
import { type OpenBuild, openBuild } from './open-build.ts'
import { readSurface } from './read-surface.ts'
import { claimsEnough, requiredVersion } from './required-version.ts'

export interface DiffOptions {
  /** A plugins folder, in which to look for plugins that a break would reach. */
  readonly with?: string
  /** Whether to run `activate`, without which routes and provided services are not seen. Default true. */
  readonly activate?: boolean
}

export interface Diff {
  readonly id: string
  readonly oldVersion: string
  readonly newVersion: string
  /** The most serious change. Null if the builds are the same. */
  readonly level: Level | null
  readonly requiredVersion: string
  /** Whether the new version claims at least that. */
  readonly ok: boolean
  readonly changes: readonly Change[]
  /** Set with `with`. Empty unless there is a break. */
  readonly affected?: readonly Dependent[]
  /** What could not be compared. */
  readonly notes: readonly string[]
}

/** Compares two builds of a plugin. Sources are built first. It runs the code of both, in child processes. */
export async function diffBuilds(oldPath: string, newPath: string, options: DiffOptions = {}): Promise<Diff> {
  const installed = options.with === undefined ? undefined : await readManifests(options.with)
  const scratch = await realpath(await mkdtemp(join(tmpdir(), 'mortise-diff-')))
  try {
    const old = await openBuild(oldPath, join(scratch, 'old'))
    const next = await openBuild(newPath, join(scratch, 'new'))
    const { id, version: oldVersion } = old.manifest
    const newVersion = next.manifest.version
    if (next.manifest.id !== id)
      throw new MortiseError('USAGE', `${id} and ${next.manifest.id} are different plugins`, 'Give two builds of one.')

    const activate = options.activate ?? true
    const changes = await changesBetween(old, next, activate)
    const level = highestLevel(changes)
    return {
      ...{ id, oldVersion, newVersion },
      level: level ?? null,
      requiredVersion: requiredVersion(oldVersion, level),
      ok: claimsEnough(oldVersion, newVersion, level),
      changes,
      affected: installed && (level === 'major' ? admitting(installed, id, newVersion) : []),
      notes: [
        ...(old.types ? [] : [`The old build has no ${API_TYPES}, so no types were compared.`]),
        ...(activate ? [] : ['The builds were not activated, so routes and provided services were not compared.']),
      ],
    }
  } finally {
    await rm(scratch, { recursive: true, force: true })
  }
}

async function changesBetween(old: OpenBuild, next: OpenBuild, activate: boolean): Promise<Change[]> {
  const { id } = old.manifest
  const first = readSurface(old, activate)
  // Such a plugin holds a port or a lock, which two cannot have at once.
  if ([old, next].some(({ manifest }) => manifest.upgrade === 'stop-first')) await first
  const runs = [first, readSurface(next, activate)] as const
  // Both end before a failure of either is thrown, so that nothing writes to a folder that is being removed.
  const ended = Promise.allSettled(runs)
  const files = sideBySide(old.hashes, next.hashes).flatMap(([path, a, b]) => (a === b ? [] : path))
  const retyped = files.some((path) => /^api\/.*\.d\.c?ts$/.test(path))
  const types = retyped ? await import('./compare-exports.ts') : undefined
  await ended
  const [before, after] = await Promise.all(runs)
  const changes = inOrder([
    ...(types?.compareExports(old.types, next.types, twoWayContracts(id, before, after, activate)) ?? []),
    ...compareDefinitions(id, before, after),
    ...compareSurfaces(before, after),
    ...comparePermissions(old.manifest.permissions, next.manifest.permissions),
  ])
  if (changes.length > 0) return changes
  const rest = ({ version: _version, files: _files, ...others }: Manifest) => JSON.stringify(others)
  // These differ with the version alone.
  const differing = files.filter((path) => ![MANIFEST_FILE, SIGNATURE_FILE, 'api/package.json'].includes(path))
  if (rest(old.manifest) !== rest(next.manifest)) differing.push(MANIFEST_FILE)
  const some = differing.slice(0, 3)
  const message = `differs outside its API, in ${some.join(', ')}${differing.length > some.length ? ' and more' : ''}`
  return differing.length > 0 ? [change('patch', 'the build', message)] : []
}
