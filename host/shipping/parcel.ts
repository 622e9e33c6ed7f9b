import { createHash, type KeyObject } from 'node:crypto'
import { stat } from 'node:fs/promises'
import { posix } from 'node:path'
import { applyEdits, modify } from 'jsonc-parser'
import pLimit from 'p-limit'
import { withContents } from '../builds/contents.ts'
import { manifestAmong } from '../builds/discover.ts'
import { inspectFolder } from '../builds/inspect.ts'
import { SIGNATURE_FILE, signManifest } from '../builds/signature.ts'
import { type SurveyedLink, surveyFolder } from '../builds/survey.ts'
import { decodeText } from '../documents/decode.ts'
import { MANIFEST_FILE, readManifest } from '../manifest/read-manifest.ts'
import type { Manifest } from '../manifest/schema.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { error, isError, type Problem, warning } from '../problems/problem.ts'
import { compareText } from '../resolver/candidate.ts'

export interface ParcelFile {
  readonly path: string
  readonly bytes: Buffer
  readonly executable: boolean
}

/** A plugin that would load, read into memory to be signed or zipped. */
export interface Parcel {
  readonly manifest: Manifest
  readonly manifestFile: ParcelFile
  /** The rest, sorted by path. */
  readonly files: readonly ParcelFile[]
  readonly links: readonly SurveyedLink[]
  readonly warnings: readonly Problem[]
}

const PRIVATE_KEY = /^\s*-----BEGIN [A-Z ]*PRIVATE KEY-----/

export function cannotShip(name: string, problems: readonly Problem[]): MortiseError {
  return new MortiseError('PLUGIN_INVALID', `${name} cannot be shipped`, 'Correct the problems.', { problems })
}

/** Reads a folder or a zip. Throws with its problems if a host would refuse it. */
export async function readParcel(path: string): Promise<Parcel> {
  if (!(await stat(path).catch(() => undefined))) {
    throw new MortiseError('USAGE', `there is no ${path}`, "Give a plugin's folder or zip.")
  }
  return withContents(await surveyFolder(path, path), path, async (contents) => {
    const { id, manifest, links, ...inspection } = await inspectFolder(contents, path)
    // What lies behind such a link would not travel with the plugin.
    const problems = inspection.problems.map(
      (each): Problem => (each.code === 'LINK_OUTSIDE' ? { ...each, severity: 'error' } : each),
    )
    if (!manifest || problems.some(isError)) throw cannotShip(id ?? path, problems)
    const sorted = inspection.files.toSorted((a, b) => compareText(a.path, b.path))
    const all = await pLimit(8).map(sorted, async ({ path, executable }) => ({
      path,
      executable,
      bytes: await contents.source.read(path),
    }))
    const name = manifestAmong(all.map((file) => file.path))
    const manifestFile = all.find((file) => file.path === name) as ParcelFile
    const keys = all
      .filter(({ bytes }) => PRIVATE_KEY.test(decodeText(bytes.subarray(0, 200)).text))
      .map((file) =>
        warning('PRIVATE_KEY_SHIPPED', 'this is a private key', 'Keep it out of the plugin.', {
          file: posix.join(path, file.path),
        }),
      )
    return {
      manifest,
      manifestFile,
      files: all.filter((file) => file !== manifestFile),
      links: links.toSorted((a, b) => compareText(a.path, b.path)),
      warnings: [...problems, ...keys],
    }
  })
}

/** Adds the key's signature. A hand-written manifest is first given `files`, for the signature to cover. */
export function signParcel(parcel: Parcel, key: KeyObject): Parcel {
  const { manifest, links } = parcel
  const files = parcel.files.filter(({ path }) => path !== SIGNATURE_FILE)
  const secret = key.export({ type: 'pkcs8', format: 'der' }).toString('base64')
  const problems = [
    ...links.map(({ path }) =>
      error('LINK_UNSIGNABLE', `"${path}" is a link to a folder, which cannot be signed`, 'Pack it with --build.'),
    ),
    ...files
      .filter(({ bytes }) => bytes.includes(secret))
      .map(({ path }) => error('PRIVATE_KEY_SHIPPED', `"${path}" holds the signing key`, 'Move it out of the plugin.')),
  ]
  if (problems.length > 0) throw cannotShip(manifest.id, problems)

  const bytes = manifest.files ? parcel.manifestFile.bytes : withFiles(parcel.manifestFile.bytes, files)
  const reading = readManifest(bytes, MANIFEST_FILE)
  if (!reading.manifest) throw cannotShip(manifest.id, reading.problems)
  // Signatures of a manifest without `files` would not hold for the one with it.
  const earlier = manifest.files && parcel.files.find(({ path }) => path === SIGNATURE_FILE)?.bytes
  const signature = { path: SIGNATURE_FILE, bytes: signManifest(bytes, key, earlier), executable: false }
  return {
    ...parcel,
    manifest: reading.manifest,
    manifestFile: { ...parcel.manifestFile, bytes },
    files: [...files, signature],
  }
}

/** Edits the text, so that the author's comments and layout stay. */
function withFiles(manifest: Buffer, files: readonly ParcelFile[]): Buffer {
  const hashes = Object.fromEntries(
    files.map(({ path, bytes }) => [path, createHash('sha256').update(bytes).digest('hex')]),
  )
  const { text } = decodeText(manifest)
  const formattingOptions = { insertSpaces: true, tabSize: 2 }
  return Buffer.from(applyEdits(text, modify(text, ['files'], hashes, { formattingOptions })))
}
