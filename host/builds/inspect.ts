import { posix } from 'node:path'
import pLimit from 'p-limit'
import { DOCUMENT_BYTE_LIMIT, tooLarge } from '../documents/json-document.ts'
import { MANIFEST, MANIFEST_FILE, type ManifestReading, readManifest, unreadable } from '../manifest/read-manifest.ts'
import type { Manifest } from '../manifest/schema.ts'
import { didYouMean, nearest } from '../problems/nearest.ts'
import { error, type Location, type Problem, warning } from '../problems/problem.ts'
import { manifestAmong } from './discover.ts'
import { SIGNATURE_FILE, signatureProblem } from './signature.ts'
import { type Survey, type SurveyedFile, type SurveyedLink, unreadableFolder } from './survey.ts'
import type { TrustedKeys } from './trusted-keys.ts'

/** A manifest held against the folder that it came in. */
export interface Inspection extends ManifestReading {
  /** What makes up the build. */
  readonly files: readonly SurveyedFile[]
  readonly links: readonly SurveyedLink[]
}

const SOURCE = /\.(tsx?|[cm]ts|jsx)$/i
const ENTRY_SUFFIXES = ['', '.js', '.cjs', '.mjs', '/index.js', '/index.cjs', '/index.mjs']

/**
 * Runs no plugin code. With `verified`, files are taken to match their listed hashes. With `trust`, the build
 * must be exactly what one of those keys signed.
 */
export async function inspectFolder(
  survey: Survey,
  label: string,
  verified = false,
  trust?: TrustedKeys,
): Promise<Inspection> {
  try {
    return await inspect(survey, label, verified, trust)
  } catch (thrown) {
    return { ...unreadable(await unreadableFolder(survey.dir, label, thrown)), files: [], links: [] }
  }
}

async function inspect(
  survey: Survey,
  label: string,
  verified: boolean,
  trust: TrustedKeys | undefined,
): Promise<Inspection> {
  const name = manifestAmong(survey.files.map(({ path }) => path))
  const manifestFile = survey.files.find(({ path }) => path === name)
  const refused = (reading: ManifestReading) => ({ ...reading, files: [], links: [] })
  if (!manifestFile) return refused(unreadable(survey.problem ?? noManifest(survey, label)))

  const file = posix.join(label, manifestFile.path)
  if (manifestFile.size > DOCUMENT_BYTE_LIMIT) return refused(unreadable(tooLarge(MANIFEST, file, manifestFile.size)))
  const bytes = await survey.source.read(manifestFile.path)
  const reading = readManifest(bytes, file)
  const { manifest, locations } = reading
  if (survey.problem) return refused({ ...reading, problems: [survey.problem, ...reading.problems] })
  if (!manifest) return refused(reading)

  const problems = [...reading.problems]
  let { files, links } = survey
  const nested = [posix.basename(label), manifest.id].find((name) =>
    files.some(({ path }) => path === `${name}/${MANIFEST_FILE}`),
  )
  if (nested) problems.push(nestedCopy(label, nested))
  const signature = files.find(({ path, size }) => path === SIGNATURE_FILE && size <= DOCUMENT_BYTE_LIMIT)
  if (trust) {
    const signed = signature && (await survey.source.read(signature.path))
    const problem =
      signatureProblem(bytes, signed, trust, { file }) ?? (manifest.files ? undefined : nothingListed(file))
    if (problem) problems.push(problem)
  }
  if (manifest.files) {
    const own = signature ? [manifestFile, signature] : [manifestFile]
    const listed = await matchListedFiles(survey, manifest.files, own, verified, locations.files)
    if (!listed.files) return refused({ ...reading, problems: [...problems, listed.problem] })
    if (listed.extra.length > 0) problems.push(unlisted(listed.extra, trust !== undefined, locations.files))
    ;[files, links] = [listed.files, []]
  }
  // Damage inside a zip shows only when a file is read to its end.
  if (survey.zip && !manifest.files && !verified) await pLimit(8).map(files, ({ path }) => survey.source.hash(path))
  const entries: Partial<Record<'main' | 'ui', string>> = {}
  for (const key of ['main', 'ui'] as const) {
    const found = findEntry(key, manifest, files, survey, locations[key])
    if (typeof found === 'string') entries[key] = found
    else if (found && !(found.code === 'NOT_BUILT' && problems.at(-1)?.code === found.code)) problems.push(found)
  }
  for (const { path } of links.filter(({ outside }) => outside).slice(0, 5)) {
    const message = `"${path}" links to something outside the plugin's folder, which is not part of its build`
    const hint = 'A change there is not an upgrade, and cannot be rolled back. Copy it into the folder instead.'
    problems.push(warning('LINK_OUTSIDE', message, hint, { file: posix.join(label, path) }))
  }
  return { ...reading, manifest: { ...manifest, ...entries }, problems, files, links }
}

function nestedCopy(label: string, name: string): Problem {
  const message = `its folder "${name}" holds another copy of a plugin, which is not used`
  const hint = '"cp -r NEW OLD" puts NEW inside a folder that exists. Delete it, and use "cp -r NEW/. OLD".'
  return warning('COPY_NESTED', message, hint, { file: posix.join(label, name, MANIFEST_FILE) })
}

function nothingListed(file: string): Problem {
  const message = 'the manifest has no "files", so no signature can cover its code'
  return error('SIGNATURE_INVALID', message, 'Sign it with "mortise sign", which lists them.', { file })
}

function unlisted(paths: readonly string[], signedOnly: boolean, at: Location | undefined): Problem {
  const hint = 'Delete what an older build left behind. To ship a file, build the plugin with it.'
  return signedOnly
    ? error('FILES_ADDED', `not listed in "files", so not covered by a signature: ${some(paths)}`, hint, at)
    : warning('FILES_UNLISTED', `not listed in "files", so not part of the build: ${some(paths)}`, hint, at)
}

function noManifest({ files, links, zip }: Survey, file: string): Problem {
  if (manifestAmong(links.map(({ path }) => path))) {
    const message = `its ${MANIFEST_FILE} is a link to a file outside the plugin's folder`
    return error('PATH_OUTSIDE', message, 'Copy the files in, or link the whole folder instead.', { file })
  }
  const paths = files.map(({ path }) => path)
  const deeper = paths.find((path) => posix.basename(path) === MANIFEST_FILE && !path.includes('node_modules/'))
  const misnamed = paths.find((path) => /^plugin\.json./i.test(path)) ?? nearest(MANIFEST_FILE, paths)
  const hint =
    (deeper && `There is one in "${posix.dirname(deeper)}": move that folder up into the plugins folder.`) ||
    (misnamed && `If "${misnamed}" is the manifest, rename it.`) ||
    (zip && 'Zip the folder that holds the manifest, or use "mortise pack".') ||
    'If a copy is under way, let it finish. Otherwise add a manifest, or delete the folder.'
  return error('MANIFEST_MISSING', `the ${zip ? 'zip' : 'folder'} has no ${MANIFEST_FILE}`, hint, { file })
}

/** Finds a file as Windows and macOS would: by its exact name first, then ignoring case and Unicode form. */
function finder(files: readonly SurveyedFile[]): (path: string) => SurveyedFile | undefined {
  const fold = (path: string) => path.normalize('NFC').toLowerCase()
  const exact = new Map(files.map((file) => [file.path, file]))
  const folded = new Map(files.map((file) => [fold(file.path), file]))
  return (path) => exact.get(path) ?? folded.get(fold(path))
}

function findEntry(
  key: 'main' | 'ui',
  manifest: Manifest,
  files: readonly SurveyedFile[],
  survey: Survey,
  at: Location | undefined,
): string | Problem | undefined {
  const path = manifest[key]
  if (path === undefined) return undefined
  const build = 'Run "mortise build <folder> --out <plugins folder>", and use what it writes.'
  if (SOURCE.test(path)) return error('NOT_BUILT', `these are sources, not a build: "${key}" is ${path}`, build, at)

  const link = survey.links.find((link) => `${path}/`.startsWith(`${link.path}/`))
  if (link?.outside) {
    const message = `"${key}" leads outside the plugin's folder, through the link "${link.path}"`
    return error('PATH_OUTSIDE', message, 'Copy the files in, or link the whole folder instead.', at)
  }
  const real = link ? posix.join(link.target, path.slice(link.path.length)) : path
  const find = finder(files)
  const found = ENTRY_SUFFIXES.map((suffix) => find(posix.normalize(real + suffix))).find(Boolean)
  if (found) return found.path

  const paths = files.map((file) => file.path)
  const hint = paths.some((file) => /^src\/.*\.tsx?$/.test(file))
    ? build
    : `${didYouMean(path, paths)}If a copy is under way, let it finish.`
  const place = manifest.files ? 'listed in "files"' : 'in the folder'
  return error('ENTRY_MISSING', `"${key}" is ${path}, which is not ${place}`, hint, at)
}

/** A build with `files` is exactly those files, so what an older build or a copy left beside them is ignored. */
async function matchListedFiles(
  survey: Survey,
  hashes: Readonly<Record<string, string>>,
  own: readonly SurveyedFile[],
  verified: boolean,
  at: Location | undefined,
): Promise<{ files: SurveyedFile[]; extra: string[] } | { files?: undefined; problem: Problem }> {
  const find = finder(survey.files)
  const listed = Object.entries(hashes)
    .map(([path, hash]) => ({ path, hash, file: find(path) }))
    .filter(({ file }) => !file || !own.includes(file))
  let faults = listed.filter(({ file }) => !file).map(({ path }) => `${path} is missing`)
  if (faults.length === 0 && !verified) {
    const checks = await pLimit(8).map(listed, async ({ path, hash, file }) =>
      file && (await survey.source.hash(file.path)) === hash ? [] : [`${path} does not match its hash`],
    )
    faults = checks.flat()
  }
  if (faults.length > 0) {
    const hint = 'If a copy is under way, let it finish. Otherwise copy the build again; to change it, build it again.'
    return { problem: error('BUILD_INCOMPLETE', `the build is incomplete or altered: ${some(faults)}`, hint, at) }
  }
  const files = new Set([...own, ...listed.flatMap(({ file }) => file ?? [])])
  const extra = [...survey.files.filter((file) => !files.has(file)), ...survey.links].map(({ path }) => path).sort()
  return { files: [...files], extra }
}

function some(items: readonly string[]): string {
  return items.slice(0, 3).join(', ') + (items.length > 3 ? `, and ${items.length - 3} more` : '')
}
