import type { Dirent } from 'node:fs'
import { lstat, readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { MANIFEST_FILE } from '../manifest/read-manifest.ts'
import { codeOf } from '../problems/thrown.ts'
import { BACKGROUND_DISK, type Disk } from './disk.ts'
import { isLitter, isNeverPlugin } from './litter.ts'

/** The manifest among a folder's names. Letter case is ignored, as it is on Windows and macOS. */
export function manifestAmong(names: readonly string[]): string | undefined {
  return names.includes(MANIFEST_FILE) ? MANIFEST_FILE : names.find((name) => name.toLowerCase() === MANIFEST_FILE)
}

export function isZipName(name: string): boolean {
  return /\.zip$/i.test(name)
}

/** The names in the plugins folder that may hold plugins. Throws if the folder cannot be read. */
export async function listEntries(root: string): Promise<string[]> {
  return possiblePlugins(await readdir(root, { withFileTypes: true }))
}

/**
 * The plugin folders and zips under one entry: itself, or the ones it wraps. One that is broken is included, so that
 * it is reported. So is one that `held` a plugin and has lost its manifest, since a copy may be under way.
 */
export async function foldersOf(
  root: string,
  entry: string,
  held: (folder: string) => boolean,
  disk: Disk = BACKGROUND_DISK,
): Promise<string[]> {
  const contents = await look(join(root, entry), disk)
  if (contents === 'absent') return []
  if (contents === 'broken' || contents === 'zip' || hasManifest(contents)) return [entry]

  const wrapped: string[] = []
  for (const name of possiblePlugins(contents)) {
    const folder = `${entry}/${name}`
    const inner = await look(join(root, folder), disk)
    if (inner === 'absent') continue
    // A zip in a plugin's own folder is one of its files.
    const plugin = inner === 'zip' ? !held(entry) : inner === 'broken' ? entry.startsWith('@') : hasManifest(inner)
    if (plugin || held(folder)) wrapped.push(folder)
  }
  if (wrapped.length > 0) return wrapped
  return held(entry) || contents.some(({ name }) => !isLitter(name) && !isNeverPlugin(name)) ? [entry] : []
}

function hasManifest(contents: readonly Dirent[]): boolean {
  return manifestAmong(contents.map(({ name }) => name)) !== undefined
}

function possiblePlugins(contents: readonly Dirent[]): string[] {
  return contents
    .filter(
      (entry) => !isNeverPlugin(entry.name) && (entry.isDirectory() || entry.isSymbolicLink() || isZipName(entry.name)),
    )
    .map(({ name }) => name)
    .sort()
}

async function look(path: string, disk: Disk): Promise<Dirent[] | 'absent' | 'broken' | 'zip'> {
  try {
    return await disk.list(path)
  } catch (thrown) {
    if (codeOf(thrown) === 'ENOTDIR') return isZipName(path) ? 'zip' : 'absent'
    return codeOf(thrown) === 'ENOENT' && !(await lstat(path).catch(() => undefined)) ? 'absent' : 'broken'
  }
}
