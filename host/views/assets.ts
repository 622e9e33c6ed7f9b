import { existsSync } from 'node:fs'
import { realpath, stat } from 'node:fs/promises'
import { join, posix } from 'node:path'
import { type Build, snapshotOf } from '../builds/build.ts'
import { isInside } from '../builds/survey.ts'

/** A build's hash is in its assets' addresses, so a cached one is never stale. */
export function assetUrls(build: Build): { module: string; stylesheet?: string } {
  const { ui = '' } = build.manifest
  const urlOf = (path: string) =>
    `/assets/${build.id}/${build.hash}/${path.split('/').map(encodeURIComponent).join('/')}`
  const styled = existsSync(join(snapshotOf(build) ?? '', stylesheetOf(ui)))
  return { module: urlOf(ui), ...(styled && { stylesheet: urlOf(stylesheetOf(ui)) }) }
}

/**
 * The file behind an asset's path, if the browser may have it: anything in the folder of the `ui` module,
 * or, where that folder also holds the host-side code, just the module and its stylesheet.
 */
export async function assetFile(build: Build, path: string): Promise<string | undefined> {
  const dir = snapshotOf(build)
  const { ui, main } = build.manifest
  if (!dir || !ui) return undefined
  const folder = join(dir, posix.dirname(ui))
  if (isInside(folder, join(dir, main)) && path !== ui && path !== stylesheetOf(ui)) return undefined
  try {
    const file = await realpath(join(dir, path))
    return isInside(folder, file) && (await stat(file)).isFile() ? file : undefined
  } catch {
    return undefined
  }
}

function stylesheetOf(ui: string): string {
  return ui.replace(/(\.[^./]*)?$/, '.css')
}
