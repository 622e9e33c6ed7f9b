import { open, readdir, readFile, stat } from 'node:fs/promises'
import { basename, dirname, join, relative, resolve, sep } from 'node:path'
import pLimit from 'p-limit'
import { foldersOf, isZipName, listEntries, manifestAmong } from '../builds/discover.ts'
import { BLOCKING_DISK } from '../builds/disk.ts'
import { readCandidate } from '../builds/read-candidate.ts'
import type { TrustedKeys } from '../builds/trusted-keys.ts'
import { DOCUMENT_BYTE_LIMIT, tooLarge } from '../documents/json-document.ts'
import { MANIFEST, readManifest, unreadable } from '../manifest/read-manifest.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown } from '../problems/thrown.ts'
import type { Candidate } from '../resolver/candidate.ts'

export interface Found extends Candidate {
  readonly folder: string
  readonly path: string
  /** How its problems name it. */
  readonly label: string
}

export interface Target {
  readonly kind: 'folder' | 'plugin' | 'manifest'
  readonly found: readonly Found[]
}

export interface ReadingOptions {
  readonly trust?: TrustedKeys
  /** Names files by their path from this folder. Otherwise they are named as a host would: from the plugins folder. */
  readonly base?: string
}

/** What only a plugin's own folder would hold, so that one whose manifest is missing is not passed as an empty folder. */
const PLUGIN_FILE = /\.[cm]?js$|^plugin\.json./i

export function pathFrom(base: string, path: string): string {
  return relative(base, path).replaceAll(sep, '/') || '.'
}

/** Reads a plugins folder, one plugin's folder or zip, or a lone manifest. */
export async function readTarget(path: string, options: ReadingOptions): Promise<Target> {
  const name = basename(resolve(path))
  const plugin = async (): Promise<Target> => ({ kind: 'plugin', found: [await readPlugin(path, name, options)] })
  const stats = await stat(path).catch(cannotRead(path))
  if (stats.isFile()) {
    if (isZipName(path) || (await startsLikeZip(path).catch(cannotRead(path)))) return plugin()
    const label = options.base === undefined ? name : pathFrom(options.base, path)
    const reading =
      stats.size > DOCUMENT_BYTE_LIMIT
        ? unreadable(tooLarge(MANIFEST, label, stats.size))
        : readManifest(await readFile(path), label)
    return {
      kind: 'manifest',
      found: [{ ...reading, folder: basename(dirname(resolve(path))), hash: path, path, label }],
    }
  }
  const names = await readdir(path).catch(cannotRead(path))
  if (manifestAmong(names)) return plugin()
  const found = await readFolder(path, options)
  const lacksManifest = found.every(({ id }) => id === null) && names.some((each) => PLUGIN_FILE.test(each))
  return lacksManifest ? plugin() : { kind: 'folder', found }
}

export async function readFolder(root: string, options: ReadingOptions): Promise<Found[]> {
  const entries = await listEntries(root).catch(cannotRead(root))
  const limit = pLimit(16)
  const folders = await limit.map(entries, (entry) => foldersOf(root, entry, () => false, BLOCKING_DISK))
  return limit.map(folders.flat(), (folder) => readPlugin(join(root, folder), folder, options))
}

async function readPlugin(path: string, folder: string, { trust, base }: ReadingOptions): Promise<Found> {
  const label = base === undefined ? folder : pathFrom(base, path)
  return { ...(await readCandidate(path, { folder, label, trust, disk: BLOCKING_DISK })), folder, path, label }
}

async function startsLikeZip(path: string): Promise<boolean> {
  const file = await open(path)
  const { buffer } = await file.read(Buffer.alloc(4), 0, 4, 0).finally(() => file.close())
  return buffer.toString('latin1') === 'PK\x03\x04'
}

function cannotRead(path: string): (cause: unknown) => never {
  return (cause) => {
    const message = `${path} cannot be read (${describeThrown(cause).split(',')[0]})`
    throw new MortiseError('USAGE', message, 'Give a plugins folder, one plugin, a zip or a manifest.', { cause })
  }
}
