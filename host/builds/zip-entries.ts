import { isUtf8 } from 'node:buffer'
import { open } from 'node:fs/promises'
import { posix } from 'node:path'
import zlib from 'node:zlib'
import yauzl, { type Entry, type ZipFile } from 'yauzl'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown, propertyOf } from '../problems/thrown.ts'
import { isLitter } from './litter.ts'
import { BYTE_LIMIT_TEXT, FILE_LIMIT_TEXT, PLUGIN_BYTE_LIMIT, PLUGIN_FILE_LIMIT, TOO_LARGE_HINT } from './survey.ts'
import { ZipReader } from './zip-reader.ts'

/** A file or a link in a zip. */
export interface ZipEntry {
  readonly path: string
  readonly size: number
  readonly executable: boolean
  readonly link: boolean
  /** Its contents, which end in an error if they are not what the zip's index says. */
  bytes(): AsyncIterable<Buffer>
}

/** Folders have entries too, and Finder adds a second one for each file. */
const MOST_ENTRIES = 3 * PLUGIN_FILE_LIMIT
const LONGEST_PATH = 1024
const LONGEST_NAME = 255
const [FILE_TYPE, DIRECTORY, LINK] = [0o170000, 0o040000, 0o120000]
const [STORED, DEFLATED] = [0, 8]
const REPACK = 'Make the zip again with "mortise pack".'

export async function openZip(path: string): Promise<ZipFile> {
  const file = await open(path)
  try {
    const { size } = await file.stat()
    return await yauzl.fromRandomAccessReaderPromise(new ZipReader(file), size, {
      autoClose: false,
      decodeStrings: false,
    })
  } catch (thrown) {
    await file.close()
    return damaged(thrown)
  }
}

/** Reads the index alone, so a zip that is unsafe or too large is refused before anything is unpacked. */
export async function listZip(zip: ZipFile): Promise<Map<string, ZipEntry>> {
  if (zip.entryCount > MOST_ENTRIES) throw tooLarge(FILE_LIMIT_TEXT)
  const entries = new Map<string, ZipEntry>()
  let bytes = 0
  try {
    for await (const entry of zip.eachEntry()) {
      const name = nameOf(entry)
      const path = safePath(name)
      const mode = entry.externalFileAttributes >>> 16
      if (name.endsWith('/') || (mode & FILE_TYPE) === DIRECTORY || path.split('/').some(isLitter)) continue
      if (entries.has(path) || path === '.') throw unsafeEntry(name, 'is given twice')
      requireReadable(entry)
      bytes += entry.uncompressedSize
      if (bytes > PLUGIN_BYTE_LIMIT) throw tooLarge(BYTE_LIMIT_TEXT)
      if (entries.size === PLUGIN_FILE_LIMIT) throw tooLarge(FILE_LIMIT_TEXT)
      entries.set(path, {
        path,
        size: entry.uncompressedSize,
        executable: (mode & 0o100) !== 0,
        link: (mode & FILE_TYPE) === LINK,
        bytes: () => unpack(zip, entry, path),
      })
    }
  } catch (thrown) {
    damaged(thrown)
  }
  return entries
}

/** Finder writes UTF-8, decomposed, without saying so. Explorer writes the DOS code page, and PowerShell backslashes. */
function nameOf({ generalPurposeBitFlag, fileNameRaw, extraFields }: Entry): string {
  const flags = generalPurposeBitFlag | (isUtf8(fileNameRaw) ? 0x800 : 0)
  return yauzl.getFileNameLowLevel(flags, fileNameRaw, extraFields, false).normalize('NFC')
}

function safePath(name: string): string {
  const steps = name.split('/')
  // Some tools add an entry for the root itself, which is harmless.
  if (name !== '/' && (/^(\/|[a-z]:)/i.test(name) || steps.includes('..'))) {
    throw unsafeEntry(name, "leads outside the plugin's folder")
  }
  if (name.includes('\0') || (process.platform === 'win32' && name.includes(':'))) {
    throw unsafeEntry(name, 'is not a file name')
  }
  if (Buffer.byteLength(name) > LONGEST_PATH || steps.some((step) => Buffer.byteLength(step) > LONGEST_NAME)) {
    throw unsafeEntry(name, `is over the limit of ${LONGEST_PATH} bytes for a path, or ${LONGEST_NAME} for a name`)
  }
  return posix.normalize(name)
}

function requireReadable(entry: Entry): void {
  if (entry.isEncrypted()) throw new MortiseError('ZIP_UNSUPPORTED', 'the zip is protected by a password', REPACK)
  if (entry.compressionMethod === STORED || entry.compressionMethod === DEFLATED) return
  const message = `the zip uses compression method ${entry.compressionMethod}, and only Deflate can be read`
  throw new MortiseError('ZIP_UNSUPPORTED', message, REPACK)
}

async function* unpack(zip: ZipFile, entry: Entry, path: string): AsyncGenerator<Buffer> {
  // yauzl stops a file at its stated size, but leaves the checksum to us. Node has crc32 from 20.15.
  const canSum = typeof zlib.crc32 === 'function'
  let sum = 0
  try {
    for await (const chunk of await zip.openReadStreamPromise(entry)) {
      if (canSum) sum = zlib.crc32(chunk, sum)
      yield chunk
    }
    if (canSum && sum !== entry.crc32) throw new Error('its checksum is wrong')
  } catch (thrown) {
    damaged(thrown, `${path}: `)
  }
}

export function unsafeEntry(name: string, fault: string): MortiseError {
  const shown = name.length > 100 ? `${name.slice(0, 100)}…` : name
  return new MortiseError('ZIP_UNSAFE', `the zip's entry "${shown}" ${fault}`, `Nothing was unpacked. ${REPACK}`)
}

export function tooLarge(limit: string): MortiseError {
  return new MortiseError(
    'PLUGIN_TOO_LARGE',
    `the zip unpacks to over the limit of ${limit} for a plugin`,
    TOO_LARGE_HINT,
  )
}

/** A failure of the system, such as a file that may not be read, is no fault of the zip. */
function damaged(cause: unknown, where = ''): never {
  if (cause instanceof MortiseError || propertyOf(cause, 'syscall')) throw cause
  const why = describeThrown(cause)
  const message = why.startsWith('End of central directory')
    ? 'the file is not a zip, or is only the start of one'
    : `the zip is damaged (${where}${why})`
  const hint = 'If a copy is under way, let it finish. Otherwise copy it again, or make it with "mortise pack".'
  throw new MortiseError('ZIP_DAMAGED', message, hint, { cause })
}
