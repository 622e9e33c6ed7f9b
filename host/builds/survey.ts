import { createHash } from 'node:crypto'
import type { Stats } from 'node:fs'
import { readlink, realpath, stat } from 'node:fs/promises'
import { isAbsolute, join, relative, sep } from 'node:path'
import { MortiseError } from '../problems/mortise-error.ts'
import { error, type Problem } from '../problems/problem.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'
import { BACKGROUND_DISK, type Disk } from './disk.ts'
import { type FileSource, folderSource } from './file-source.ts'
import { isLitter } from './litter.ts'

export const PLUGIN_BYTE_LIMIT: number = 256 * 1024 * 1024
export const PLUGIN_FILE_LIMIT = 20_000
export const BYTE_LIMIT_TEXT = '256 MB'
export const FILE_LIMIT_TEXT = '20,000 files'
export const TOO_LARGE_HINT = 'Run "mortise build", which bundles only what is used, and keep large data elsewhere.'

export interface SurveyedFile {
  /** Relative to the plugin's folder, with forward slashes. */
  readonly path: string
  readonly size: number
  readonly executable: boolean
}

/** A link that is kept as a link. `target` is relative to the plugin's folder, unless it leads `outside`. */
export interface SurveyedLink {
  readonly path: string
  readonly target: string
  readonly outside: boolean
}

/** What a plugin's folder holds, learned without opening a file. */
export interface Survey {
  /** The real path of the folder, or of the zip. */
  readonly dir: string
  /** A zip shows no files until it is opened by `withContents`. */
  readonly zip: boolean
  readonly source: FileSource
  readonly files: readonly SurveyedFile[]
  readonly links: readonly SurveyedLink[]
  readonly directories: readonly string[]
  /** Changes whenever a file does. */
  readonly stamp: string
  readonly lastChangeMs: number
  /** Set when the survey had to stop short. */
  readonly problem?: Problem
}

export function isInside(dir: string, path: string): boolean {
  const step = relative(dir, path)
  return step !== '..' && !step.startsWith(`..${sep}`) && !isAbsolute(step)
}

/** `label` is how problems name the folder. A file in place of a folder is taken for a zip. */
export async function surveyFolder(path: string, label: string, disk: Disk = BACKGROUND_DISK): Promise<Survey> {
  const files: SurveyedFile[] = []
  const links: SurveyedLink[] = []
  const directories = ['']
  const marks: string[] = []
  let dir = path
  let bytes = 0
  let lastChangeMs = 0
  let zip = false
  let problem: Problem | undefined

  const mark = (file: string, stats: Stats) => {
    marks.push(`${file}\0${stats.size} ${stats.mtimeMs} ${stats.ctimeMs} ${stats.ino}`)
    bytes += stats.size
    lastChangeMs = Math.max(lastChangeMs, stats.ctimeMs)
  }
  const add = (file: string, stats: Stats) => {
    if (stats.isDirectory()) directories.push(file)
    if (!stats.isFile()) return
    files.push({ path: file, size: stats.size, executable: (stats.mode & 0o100) !== 0 })
    mark(file, stats)
  }
  const visit = async (file: string) => {
    const stats = await disk.lstat(join(dir, file))
    if (!stats.isSymbolicLink()) return add(file, stats)
    const target = await realpath(join(dir, file))
    const inner = relative(dir, target).split(sep)
    const outside = !isInside(dir, target)
    const behind = await stat(target)
    // A link into litter is how Kubernetes mounts a folder, so that one is followed, unless it loops.
    const mounted = inner.some(isLitter) && !isInside(target, await realpath(join(dir, file, '..')))
    if (!outside && (behind.isFile() || mounted)) return add(file, behind)
    links.push({ path: file, target: outside ? target : inner.join('/'), outside })
    marks.push(`${file}\0${target}`)
  }

  try {
    dir = await disk.realpath(path)
    for (const directory of directories) {
      const entries = (await disk.list(join(dir, directory)).catch(ignoreVanished(directory))) ?? []
      const paths = entries.flatMap(({ name }) => (isLitter(name) ? [] : directory ? `${directory}/${name}` : name))
      const count = Math.max(marks.length + paths.length, directories.length)
      // The names may still be folders, which do not count, so only a clear excess is refused unseen.
      if (count <= 2 * PLUGIN_FILE_LIMIT)
        await Promise.all(paths.map((file) => visit(file).catch(ignoreVanished(file))))
      if (count > 2 * PLUGIN_FILE_LIMIT || marks.length > PLUGIN_FILE_LIMIT) problem = tooLarge(FILE_LIMIT_TEXT, label)
      else if (bytes > PLUGIN_BYTE_LIMIT) problem = tooLarge(BYTE_LIMIT_TEXT, label)
      if (problem) break
    }
  } catch (thrown) {
    const stats = codeOf(thrown) === 'ENOTDIR' ? await stat(dir).catch(() => undefined) : undefined
    if (stats?.isFile()) {
      zip = true
      mark('', stats)
      if (bytes > PLUGIN_BYTE_LIMIT) problem = tooLarge(BYTE_LIMIT_TEXT, label, 'zip')
    } else problem = await unreadableFolder(path, label, thrown)
  }
  const stamp = createHash('sha256')
    .update(`${problem?.message}\n${marks.sort().join('\n')}`)
    .digest('base64url')
  return { dir, zip, source: folderSource(dir, disk), files, links, directories, stamp, lastChangeMs, problem }
}

/** Inside a plugin, a dangling or looping link, or a file deleted meanwhile, is simply not there. */
function ignoreVanished(path: string): (thrown: unknown) => undefined {
  return (thrown) => {
    if (path === '' || !['ENOENT', 'ELOOP', 'ENOTDIR'].includes(String(codeOf(thrown)))) throw thrown
  }
}

function tooLarge(limit: string, file: string, what = 'folder'): Problem {
  return error('PLUGIN_TOO_LARGE', `the ${what} is over the limit of ${limit} for a plugin`, TOO_LARGE_HINT, { file })
}

export async function unreadableFolder(path: string, file: string, thrown: unknown): Promise<Problem> {
  if (thrown instanceof MortiseError) return error(thrown.code, thrown.message, thrown.hint, { file })
  const target = await readlink(path).catch(() => undefined)
  if (target !== undefined && (codeOf(thrown) === 'ELOOP' || codeOf(thrown) === 'ENOENT')) {
    const fault = codeOf(thrown) === 'ELOOP' ? 'leads in a loop' : 'does not exist'
    const hint = "Point the link at a plugin's folder, or delete it."
    return error('LINK_BROKEN', `it is a link to "${target}", which ${fault}`, hint, { file })
  }
  const hint = 'Check that the user who runs the host may read the folder and every file in it.'
  return error('FOLDER_UNREADABLE', `the folder cannot be read: ${describeThrown(thrown)}`, hint, { file })
}
