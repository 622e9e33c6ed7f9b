import { cp, readdir, readFile, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { manifestAmong } from '../builds/discover.ts'
import { readManifest } from '../manifest/read-manifest.ts'
import type { Manifest } from '../manifest/schema.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { Problem } from '../problems/problem.ts'
import { type BuildOptions, buildPlugin } from './build-plugin.ts'

/** Throws unless the folder has a manifest that can be used. */
export async function manifestIn(dir: string): Promise<Manifest> {
  const name = manifestAmong(await readdir(dir).catch(() => []))
  if (!name)
    throw new MortiseError(
      'USAGE',
      `there is no plugin.json in ${dir}`,
      "Give the folder of a plugin's sources or build.",
    )
  const { manifest, problems } = readManifest(await readFile(join(dir, name)), join(dir, name))
  if (!manifest) throw new MortiseError('BUILD_FAILED', `${dir} was not built`, 'Correct the problems.', { problems })
  return manifest
}

/** Puts a plugin in a throwaway plugins folder: TypeScript sources are built, and anything else is copied. */
export async function placePlugin(
  dir: string,
  plugins: string,
  options?: BuildOptions,
): Promise<{ id: string; warnings: readonly Problem[] }> {
  const { id, main, ui = '' } = await manifestIn(dir)
  if ([main, ui].some((entry) => /\.([cm]?ts|[jt]sx)$/.test(entry)))
    return buildPlugin(dir, plugins, { declarations: false, ...options })
  await rm(join(plugins, id), { recursive: true, force: true })
  await cp(dir, join(plugins, id), { recursive: true, dereference: true })
  return { id, warnings: [] }
}
