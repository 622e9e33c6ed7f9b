import { randomUUID } from 'node:crypto'
import { lstat, readdir, rename, rm, rmdir } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { isLitter } from '../builds/litter.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown } from '../problems/thrown.ts'
import type { Supervisor } from './supervisor.ts'

/** The folders and zips that hold a plugin now. A kept build's folder may since have been given to another. */
export function foldersHolding(supervisor: Supervisor, id: string): string[] {
  const { catalog } = supervisor
  const verdict = supervisor.verdictOn(id)
  const offers = [...catalog.offersOf(id), verdict?.refused, catalog.pinOf(id) ? undefined : verdict?.build]
  return [...new Set(offers.flatMap((offer) => (offer?.folder && catalog.isOffered(offer) ? offer.folder : [])))]
}

export async function requireNotBehindLink(root: string, folder: string, id: string): Promise<void> {
  if (!folder.includes('/') || !(await lstat(dirname(join(root, folder)))).isSymbolicLink()) return
  const message = `${folder} is reached through the link "${dirname(folder)}", and what lies behind a link is never deleted`
  throw new MortiseError('CHANGE_REFUSED', message, `Delete the link, or run "mortise disable ${id}".`, {
    statusCode: 409,
  })
}

export async function removeFolder(root: string, folder: string, id: string): Promise<void> {
  await requireNotBehindLink(root, folder, id)
  const path = join(root, folder)
  // Hidden in one step, so that a crash never leaves half a plugin.
  const hidden = join(dirname(path), `.removed-${randomUUID()}`)
  try {
    await rename(path, hidden)
    await rm(hidden, { recursive: true })
  } catch (cause) {
    const message = `${folder} cannot be deleted (${describeThrown(cause).split(',')[0]})`
    throw new MortiseError('CHANGE_REFUSED', message, `Delete it yourself, or run "mortise disable ${id}".`, {
      cause,
      statusCode: 409,
    })
  }
  // A wrapper that held nothing else goes too.
  if (folder.includes('/') && (await readdir(dirname(path))).every(isLitter)) await rmdir(dirname(path)).catch(() => {})
}
