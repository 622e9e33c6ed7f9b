import { createWriteStream } from 'node:fs'
import { posix } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import type { ZipFile } from 'yauzl'
import { MANIFEST_FILE } from '../manifest/read-manifest.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { hashBytes } from './file-hash.ts'
import type { FileSource } from './file-source.ts'
import {
  BYTE_LIMIT_TEXT,
  FILE_LIMIT_TEXT,
  PLUGIN_BYTE_LIMIT,
  PLUGIN_FILE_LIMIT,
  type Survey,
  type SurveyedLink,
  unreadableFolder,
} from './survey.ts'
import { listZip, openZip, tooLarge, unsafeEntry, type ZipEntry } from './zip-entries.ts'

type Entries = Map<string, ZipEntry>

const LONGEST_LINK = 1024
const MOST_LINK_HOPS = 8

/** Surveys a zip as if it were the plugin's folder. Its files can be read until `work` ends. */
export async function withZipContents<T>(
  outside: Survey,
  label: string,
  work: (contents: Survey) => Promise<T>,
): Promise<T> {
  let zip: ZipFile | undefined
  let contents: Survey
  try {
    zip = await openZip(outside.dir)
    // Failures reach the call that met them. Without a listener, one that follows would end the process.
    zip.on('error', () => {})
    contents = { ...outside, ...(await surveyEntries(unwrapped(await listZip(zip)))) }
  } catch (thrown) {
    contents = { ...outside, problem: await unreadableFolder(outside.dir, label, thrown) }
  }
  try {
    return await work(contents)
  } finally {
    zip?.close()
  }
}

/** People zip a plugin's files, its folder, or a path to its folder. The plugin is where the outermost manifest is. */
function unwrapped(entries: Entries): Entries {
  const prefixes = [...entries.keys()]
    .filter((path) => posix.basename(path).toLowerCase() === MANIFEST_FILE && !/(^|\/)node_modules\//.test(path))
    .map((path) => path.slice(0, -MANIFEST_FILE.length))
    .sort((a, b) => a.length - b.length)
  const [prefix = ''] = prefixes
  const other = prefixes.find((path) => !path.startsWith(prefix))
  if (other !== undefined) {
    const message = `the zip holds more than one plugin: "${prefix}" and "${other}"`
    throw new MortiseError('ZIP_SEVERAL_PLUGINS', message, 'Zip each plugin on its own, or unpack this one.')
  }
  return new Map(
    [...entries].flatMap(([path, entry]) => (path.startsWith(prefix) ? [[path.slice(prefix.length), entry]] : [])),
  )
}

async function surveyEntries(entries: Entries): Promise<Pick<Survey, 'files' | 'links' | 'source'>> {
  const directories = directoriesOf(entries)
  const targets = new Map<string, string>()
  for (const [path, entry] of entries) if (entry.link) targets.set(path, await targetOf(path, entry))

  // As in a folder: a link to a file stands for that file, one to a folder stays a link, and a dangling one is not there.
  const files: Entries = new Map()
  const links: SurveyedLink[] = []
  for (const path of entries.keys()) {
    let target = path
    for (let hop = 0; hop < MOST_LINK_HOPS; hop++) target = targets.get(target) ?? target
    const entry = entries.get(target)
    if (entry && !entry.link) files.set(path, entry)
    else if (directories.has(target)) links.push({ path, target: target === '.' ? '' : target, outside: false })
  }
  if ([...files.values()].reduce((sum, { size }) => sum + size, 0) > PLUGIN_BYTE_LIMIT) throw tooLarge(BYTE_LIMIT_TEXT)
  return {
    files: [...files].map(([path, { size, executable }]) => ({ path, size, executable })),
    links,
    source: sourceOf(files),
  }
}

/** Nothing may lie beneath a link, since writing it would follow the link. */
function directoriesOf(entries: Entries): Set<string> {
  const directories = new Set(['.'])
  for (const [path, entry] of entries) {
    for (let parent = posix.dirname(path); !directories.has(parent); parent = posix.dirname(parent)) {
      if (entries.has(parent)) throw unsafeEntry(entry.path, `lies inside "${parent}", which is not a folder`)
      if (directories.add(parent).size > PLUGIN_FILE_LIMIT) throw tooLarge(FILE_LIMIT_TEXT)
    }
  }
  return directories
}

async function targetOf(path: string, entry: ZipEntry): Promise<string> {
  const written = entry.size > LONGEST_LINK ? '/' : String(await buffer(entry.bytes())).replaceAll('\\', '/')
  const target = posix.join(posix.dirname(path), written.normalize('NFC')).replace(/\/$/, '')
  if (/^(\/|[a-z]:)/i.test(written) || target.split('/').includes('..')) {
    throw unsafeEntry(entry.path, "is a link to something outside the plugin's folder")
  }
  return target
}

function sourceOf(files: Entries): FileSource {
  const entryAt = (path: string) => {
    const entry = files.get(path)
    if (!entry) throw new Error(`${path} is not in the zip`)
    return entry
  }
  return {
    read: (path) => buffer(entryAt(path).bytes()),
    hash: (path) => hashBytes(entryAt(path).bytes()),
    copy(path, destination) {
      const { bytes, executable } = entryAt(path)
      return pipeline(bytes(), createWriteStream(destination, { flags: 'wx', mode: executable ? 0o755 : 0o644 }))
    },
  }
}
