import { randomUUID } from 'node:crypto'
import { existsSync, renameSync } from 'node:fs'
import { cp, mkdir, readdir, readFile, realpath, rm, writeFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { makeFolder } from '../builds/data-folder.ts'
import { manifestAmong } from '../builds/discover.ts'
import { hashFile } from '../builds/file-hash.ts'
import { isLitter } from '../builds/litter.ts'
import { isInside, surveyFolder } from '../builds/survey.ts'
import { parseDocument } from '../documents/json-document.ts'
import { MANIFEST, MANIFEST_FILE, type ManifestReading, readManifest } from '../manifest/read-manifest.ts'
import type { Manifest } from '../manifest/schema.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { error, isError, type Problem } from '../problems/problem.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'
import { compareText } from '../resolver/candidate.ts'
import { writeApiPackage } from './api-package.ts'
import { type BundleOptions, bundle, MAIN_BUNDLE, UI_BUNDLE } from './bundle.ts'
import { shipExternalPackages } from './external-packages.ts'

export interface BuiltPlugin {
  readonly id: string
  readonly version: string
  readonly path: string
  readonly warnings: readonly Problem[]
}

export interface BuildOptions extends BundleOptions {
  /** Whether to ship `src/api.ts` for other plugins' authors, which loads TypeScript and so is slow. Default true. */
  readonly declarations?: boolean
}

interface Sources extends Pick<ManifestReading, 'locations'> {
  readonly manifest: Manifest
  readonly written: Record<string, unknown>
  readonly problems: Problem[]
}

/** Files here are copied into the build as they are. */
const ASSETS = 'assets'

/** Builds the plugin in `dir` into `<out>/<id>`. If anything goes wrong, what was there stays. */
export async function buildPlugin(dir: string, out: string, options: BuildOptions = {}): Promise<BuiltPlugin> {
  const { manifest, written, problems, locations } = await readSources(dir)
  const source = await realpath(dir)
  const path = join(out, manifest.id)
  // Hidden, so that a host watching the folder ignores it; beside its place, so that a rename puts it there.
  const draft = resolve(out, `.building-${randomUUID()}`)
  try {
    makeFolder(resolve(out), 0o777)
    await checkReplaceable(path, source)
    await mkdir(draft)
    const target = await realpath(draft)
    for (const step of [
      () => bundle(source, manifest, target, options),
      () => shipExternalPackages(source, manifest.external ?? [], target, locations.external),
      () => (options.declarations === false ? [] : writeApiPackage(source, manifest, target)),
    ]) {
      problems.push(...(await step()))
      if (problems.some(isError)) throw failed(manifest.id, problems)
    }
    if (existsSync(join(source, ASSETS)))
      await cp(join(source, ASSETS), join(draft, ASSETS), { recursive: true, dereference: true })

    const survey = await surveyFolder(draft, manifest.id)
    if (survey.problem) throw failed(manifest.id, [survey.problem])
    const files: Record<string, string> = {}
    for (const file of survey.files.map((each) => each.path).sort(compareText))
      files[file] = await hashFile(join(draft, file))
    const { $schema: _schema, ...kept } = written
    const bytes = Buffer.from(
      `${JSON.stringify({ ...kept, main: MAIN_BUNDLE, ui: manifest.ui && UI_BUNDLE, files }, null, 2)}\n`,
    )
    const built = readManifest(bytes, MANIFEST_FILE)
    if (!built.manifest) throw failed(manifest.id, built.problems)
    await writeFile(join(draft, MANIFEST_FILE), bytes)
    await putInPlace(draft, path)
    return { id: manifest.id, version: manifest.version, path, warnings: problems }
  } catch (cause) {
    if (cause instanceof MortiseError || codeOf(cause) === undefined) throw cause
    throw new MortiseError(
      'BUILD_FAILED',
      `the build cannot be written to ${out} (${describeThrown(cause)})`,
      'Choose another --out.',
      { cause },
    )
  } finally {
    await rm(draft, { recursive: true, force: true }).catch(() => {})
  }
}

async function readSources(dir: string): Promise<Sources> {
  const name = manifestAmong(await readdir(dir).catch(() => []))
  if (!name)
    throw new MortiseError(
      'USAGE',
      `there is no ${MANIFEST_FILE} in ${dir}`,
      "Give the folder that holds the plugin's sources.",
    )
  const file = join(dir, name)
  const bytes = await readFile(file)
  const { manifest, locations, id, ...reading } = readManifest(bytes, file)
  const problems = [...reading.problems]
  for (const key of ['main', 'ui'] as const) {
    const entry = manifest?.[key]
    if (entry === undefined || existsSync(join(dir, entry))) continue
    problems.push(
      error(
        'ENTRY_MISSING',
        `"${key}" is ${entry}, which is not in the folder`,
        'Name the source file, as in "src/index.ts".',
        locations[key],
      ),
    )
  }
  if (!manifest || problems.some(isError)) throw failed(id ?? dir, problems)
  return { manifest, written: parseDocument(bytes, file, MANIFEST).document?.value ?? {}, problems, locations }
}

/** Only an earlier build is ever replaced. Anything else in its place may be someone's only copy. */
async function checkReplaceable(path: string, source: string): Promise<void> {
  if (!existsSync(path)) return
  const names = (await readdir(path)).filter((name) => !isLitter(name))
  const name = manifestAmong(names)
  const isBuild =
    name !== undefined && readManifest(await readFile(join(path, name)), name).manifest?.files !== undefined
  const holdsSources = isInside(await realpath(path), source)
  if (!holdsSources && (names.length === 0 || isBuild)) return
  const message = `the build would replace ${path}, which ${holdsSources ? 'holds its sources' : 'is not an earlier build'}`
  throw new MortiseError(
    'BUILD_FAILED',
    message,
    holdsSources ? 'Choose another --out.' : 'Move it away, or choose another --out.',
  )
}

async function putInPlace(draft: string, path: string): Promise<void> {
  const old = `${draft}-old`
  // No system call that Node offers swaps two folders. A host takes the instant between the renames for an upgrade.
  if (existsSync(path)) renameSync(path, old)
  try {
    renameSync(draft, path)
  } catch (thrown) {
    if (existsSync(old)) renameSync(old, path)
    throw thrown
  }
  await rm(old, { recursive: true, force: true })
}

function failed(name: string, problems: readonly Problem[]): MortiseError {
  return new MortiseError('BUILD_FAILED', `${name} was not built`, 'Correct the problems.', { problems })
}
