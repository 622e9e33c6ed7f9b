import { readdir, readFile, realpath, stat } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import pLimit from 'p-limit'
import { foldersOf, listEntries, manifestAmong } from '../builds/discover.ts'
import { inspectFolder } from '../builds/inspect.ts'
import { surveyFolder } from '../builds/survey.ts'
import { DOCUMENT_BYTE_LIMIT, tooLarge } from '../documents/json-document.ts'
import { MANIFEST, readManifest, unreadable } from '../manifest/read-manifest.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { isError, warning } from '../problems/problem.ts'
import { describeThrown } from '../problems/thrown.ts'
import { type Candidate, hasManifest } from '../resolver/candidate.ts'
import type { Engines } from '../resolver/ranges.ts'
import { resolvePlugins } from '../resolver/resolve-plugins.ts'
import { entryFor, type PluginList } from './plugin-list.ts'

export interface CheckOptions {
  readonly path: string
  /** Judge it as if it were copied into this plugins folder while a host runs there. */
  readonly with?: string
  readonly engines: Engines
}

export type CheckResult = PluginList<'ok' | 'blocked' | 'failed' | 'disabled'>

/** Would it load? The host's own road, ending after the resolver. Runs no plugin code and writes nothing. */
export async function checkPlugins({ path, with: others, engines }: CheckOptions): Promise<CheckResult> {
  const { candidates, lone } = await readTarget(path)
  let plan = resolvePlugins({
    candidates: lone && others === undefined ? candidates.map(withoutRequirements) : candidates,
    engines,
  })
  if (others !== undefined) {
    const installed = await readFolder(others)
    const running = new Map(
      resolvePlugins({ candidates: installed, engines }).steps.map(({ id, build }) => [id, build]),
    )
    // A new build is copied over the one that runs, whatever the folder that it was built in is called.
    const copied = candidates.map((candidate) => ({
      ...candidate,
      folder: running.get(candidate.id ?? '')?.folder ?? candidate.folder,
    }))
    const kept = installed.filter(({ folder }) => !copied.some((candidate) => candidate.folder === folder))
    plan = resolvePlugins<Candidate>({ candidates: [...kept, ...copied], running, engines })
  }
  return { plugins: plan.verdicts.map((verdict) => entryFor(verdict, verdict.state)), problems: [] }
}

export function hasErrors({ plugins, problems }: PluginList<unknown>): boolean {
  return problems.some(isError) || plugins.some((plugin) => plugin.problems.some(isError))
}

async function readTarget(path: string): Promise<{ candidates: Candidate[]; lone: boolean }> {
  const stats = await stat(path).catch(cannotRead(path))
  if (stats.isFile()) {
    const file = basename(path)
    const reading =
      stats.size > DOCUMENT_BYTE_LIMIT
        ? unreadable(tooLarge(MANIFEST, file, stats.size))
        : readManifest(await readFile(path), file)
    return { candidates: [{ ...reading, folder: basename(dirname(resolve(path))), hash: path }], lone: true }
  }
  if (!manifestAmong(await readdir(path).catch(cannotRead(path))))
    return { candidates: await readFolder(path), lone: false }
  return { candidates: [await readPlugin(path, basename(resolve(path)))], lone: true }
}

async function readFolder(root: string): Promise<Candidate[]> {
  const entries = await listEntries(root).catch(cannotRead(root))
  const found = await pLimit(16).map(entries, async (entry) => {
    const folders = await foldersOf(root, entry, () => false)
    return Promise.all(folders.map((folder) => readPlugin(join(root, folder), folder)))
  })
  return found.flat()
}

async function readPlugin(path: string, folder: string): Promise<Candidate> {
  const { id, version, manifest, problems, locations } = await inspectFolder(await surveyFolder(path, folder), folder)
  return { id, version, manifest, problems, locations, folder, hash: await realpath(path).catch(() => path) }
}

/** One plugin on its own has nothing to be checked against, which is worth a note but is no fault. */
function withoutRequirements(candidate: Candidate): Candidate {
  if (!hasManifest(candidate)) return candidate
  const { [candidate.id]: itself, ...others } = candidate.manifest.requires
  const notes = Object.entries(others).map(([id, range]) =>
    warning(
      'REQUIREMENT_UNCHECKED',
      `needs ${id} ${range}, which was not checked`,
      'Add --with and a plugins folder, to check it against what is installed there.',
      candidate.locations[`requires.${id}`],
    ),
  )
  const requires = itself === undefined ? {} : { [candidate.id]: itself }
  return { ...candidate, manifest: { ...candidate.manifest, requires }, problems: [...candidate.problems, ...notes] }
}

function cannotRead(path: string): (cause: unknown) => never {
  return (cause) => {
    const message = `${path} cannot be read (${describeThrown(cause).split(',')[0]})`
    throw new MortiseError('USAGE', message, 'Give a plugins folder, one plugin, or a manifest.', { cause })
  }
}
