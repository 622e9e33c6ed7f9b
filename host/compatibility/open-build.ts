import { existsSync, statSync } from 'node:fs'
import { mkdir, symlink } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { API_TYPES } from '../authoring/api-package.ts'
import { buildPlugin } from '../authoring/build-plugin.ts'
import { withContents } from '../builds/contents.ts'
import { isZipName } from '../builds/discover.ts'
import { inspectFolder } from '../builds/inspect.ts'
import { surveyFolder } from '../builds/survey.ts'
import type { Manifest } from '../manifest/schema.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { isError } from '../problems/problem.ts'

export interface OpenBuild {
  /** A copy of exactly the build's files, in a folder whose parent is also free to write in. */
  readonly dir: string
  readonly manifest: Manifest
  readonly hashes: Readonly<Record<string, string>>
  /** The declarations of its API, if it has one. */
  readonly types: string | undefined
}

/** Copies a build, or unpacks a zip, into the folder `scratch`. Sources are built first. */
export async function openBuild(path: string, scratch: string): Promise<OpenBuild> {
  const advice = "Give a plugin's build, its zip or its sources."
  if (!existsSync(path)) throw new MortiseError('USAGE', `${path} does not exist`, advice)
  if (!statSync(path).isDirectory() && !isZipName(basename(path)))
    throw new MortiseError('USAGE', `${path} is neither a folder nor a zip`, advice)
  const survey = await surveyFolder(path, path)
  return withContents(survey, path, async (contents) => {
    const { manifest, problems, files, links } = await inspectFolder(contents, path)
    const has = (code: string) => problems.some((problem) => problem.code === code)
    // Sources may be over the limits of a build, with their node_modules.
    if (!survey.zip && (has('NOT_BUILT') || (has('PLUGIN_TOO_LARGE') && existsSync(join(path, 'src')))))
      return openBuild((await buildPlugin(path, join(scratch, 'built'))).path, scratch)
    if (!manifest || problems.some(isError)) {
      const code = has('MANIFEST_MISSING') || has('FOLDER_UNREADABLE') ? 'USAGE' : 'DIFF_FAILED'
      throw new MortiseError(code, `${path} cannot be compared`, advice, { problems: problems.filter(isError) })
    }

    const dir = join(scratch, 'build')
    const place = async (file: string) => {
      await mkdir(dirname(join(dir, file)), { recursive: true })
      return join(dir, file)
    }
    const hashes = new Map<string, string>()
    for (const file of files) {
      await contents.source.copy(file.path, await place(file.path))
      hashes.set(file.path, manifest.files?.[file.path] ?? (await contents.source.hash(file.path)))
    }
    for (const link of links) await symlink(link.outside ? link.target : join(dir, link.target), await place(link.path))
    const types = hashes.has(API_TYPES) ? join(dir, API_TYPES) : undefined
    return { dir, manifest, hashes: Object.fromEntries(hashes), types }
  })
}
