import { createHash, type KeyObject } from 'node:crypto'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, posix, resolve } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { ZipFile } from 'yazl'
import { isZipName } from '../builds/discover.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { error, type Problem } from '../problems/problem.ts'
import { describeThrown } from '../problems/thrown.ts'
import { cannotShip, type Parcel, type ParcelFile, readParcel, signParcel } from './parcel.ts'
import { writeWhole } from './write-whole.ts'

export interface PackOptions {
  /** A name that ends in `.zip`, or a folder to write `<id>-<version>.zip` in. */
  readonly out: string
  /** Builds first even if the plugin would load as it is. */
  readonly build?: boolean
  readonly key?: KeyObject
}

export interface Shipped {
  readonly id: string
  readonly version: string
  readonly path: string
  readonly warnings: readonly Problem[]
}

/** Zips a build, a hand-written plugin, or sources, which it builds first. The same files give the same bytes. */
export async function packPlugin(
  path: string,
  { out, build, key }: PackOptions,
): Promise<Shipped & { sha256: string }> {
  const read = build ? await buildParcel(path) : await readParcel(path).catch(buildIfSources(path))
  const { id, version } = read.manifest
  const target = isZipName(out) ? out : join(out, `${id}-${version}.zip`)
  // A hand-written plugin that is packed in its own folder must not swallow its earlier zips.
  const isOutput = (file: ParcelFile) =>
    resolve(path, file.path) === resolve(target) ||
    new RegExp(`^${id}-\\d+\\.\\d+\\.\\d+.*\\.zip$`).test(posix.basename(file.path))
  const parcel = read.manifest.files ? read : { ...read, files: read.files.filter((file) => !isOutput(file)) }
  const bytes = await zipParcel(key ? signParcel(parcel, key) : parcel)
  await writeWhole(target, bytes)
  return {
    id,
    version,
    path: target,
    warnings: parcel.warnings,
    sha256: createHash('sha256').update(bytes).digest('hex'),
  }
}

function buildIfSources(path: string): (thrown: unknown) => Promise<Parcel> {
  return (thrown) => {
    // The packages that sources are developed with can be past the limits of a plugin.
    const codes = thrown instanceof MortiseError ? thrown.problems.map(({ code }) => code) : []
    const sources = !isZipName(path) && (codes.includes('NOT_BUILT') || codes.includes('PLUGIN_TOO_LARGE'))
    return sources ? buildParcel(path) : Promise.reject(thrown)
  }
}

async function buildParcel(sources: string): Promise<Parcel> {
  const { buildPlugin } = await import('../authoring/build-plugin.ts')
  const scratch = await mkdtemp(join(tmpdir(), 'mortise-pack-'))
  try {
    const built = await buildPlugin(sources, scratch)
    const parcel = await readParcel(built.path)
    return {
      ...parcel,
      warnings: [...built.warnings, ...parcel.warnings.filter(({ code }) => !code.startsWith('MANIFEST_'))],
    }
  } finally {
    await rm(scratch, { recursive: true, force: true })
  }
}

async function zipParcel({ manifest, manifestFile, files, links }: Parcel): Promise<Buffer> {
  // A zip keeps local time, so a date made in local time is written the same in every zone.
  const dated = { mtime: new Date(2000, 0, 1, 12), forceDosTimestamp: true }
  const zip = new ZipFile()
  try {
    for (const { path, bytes, executable } of [manifestFile, ...files].sort((a, b) => (a.path < b.path ? -1 : 1))) {
      zip.addBuffer(bytes, path, { ...dated, mode: executable ? 0o100755 : 0o100644 })
    }
    for (const { path, target } of links) {
      const relative = posix.relative(posix.dirname(`/${path}`), `/${target}`) || '.'
      zip.addBuffer(Buffer.from(relative), path, { ...dated, mode: 0o120777, compress: false })
    }
  } catch (thrown) {
    throw cannotShip(manifest.id, [
      error('ZIP_UNSAFE', `a name cannot go in a zip (${describeThrown(thrown)})`, 'Rename it.'),
    ])
  }
  zip.end()
  return buffer(zip.outputStream)
}
