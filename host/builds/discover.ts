import type { Dirent } from 'node:fs'
import { lstat, readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { MANIFEST_FILE } from '../manifest/read-manifest.ts'
import { codeOf } from '../problems/thrown.ts'
import { isLitter, isNeverPlugin } from './litter.ts'

/** The manifest among a folder's names. Letter case is ignored, as it is on Windows and macOS. */
export function manifestAmong(names: readonly string[]): string | undefined {
  return names.includes(MANIFEST_FILE) ? MANIFEST_FILE : names.find((name) => name.toLowerCase() === MANIFEST_FILE)
}

/** The names in the plugins folder that may hold plugins. Throws if the folder cannot be read. */
export async function listEntries(root: string): Promise<string[]> {
  return subfolders(await readdir(root, { withFileTypes: true }))
}

/**
 * The plugin folders under one entry: itself, or the ones it wraps. One that is broken is included, so that
 * it is reported. So is one that `held` a plugin and has lost its manifest, since a copy may be under way.
 */
export async function foldersOf(root: string, entry: string, held: (folder: string) => boolean): Promise<string[]> {
  const contents = await look(join(root, entry))
  if (contents === 'absent') return []
  if (contents === 'broken' || hasManifest(contents)) return [entry]

  const wrapped: string[] = []
  for (const name of subfolders(contents)) {
    const folder = `${entry}/${name}`
    const inner = await look(join(root, folder))
    if (inner === 'absent') continue
    if ((inner === 'broken' ? entry.startsWith('@') : hasManifest(inner)) || held(folder)) wrapped.push(folder)
  }
  if (wrapped.length > 0) return wrapped
  return held(entry) || contents.some(({ name }) => !isLitter(name) && !isNeverPlugin(name)) ? [entry] : []
}

function hasManifest(contents: readonly Dirent[]): boolean {
  return manifestAmong(contents.map(({ name }) => name)) !== undefined
}

function subfolders(contents: readonly Dirent[]): string[] {
  return contents
    .filter((entry) => !isNeverPlugin(entry.name) && (entry.isDirectory() || entry.isSymbolicLink()))
    .map(({ name }) => name)
    .sort()
}

async function look(path: string): Promise<Dirent[] | 'absent' | 'broken'> {
  try {
    return await readdir(path, { withFileTypes: true })
  } catch (thrown) {
    if (codeOf(thrown) === 'ENOTDIR') return 'absent'
    return codeOf(thrown) === 'ENOENT' && !(await lstat(path).catch(() => undefined)) ? 'absent' : 'broken'
  }
}
