import { randomUUID } from 'node:crypto'
import { lstatSync, mkdirSync, renameSync, rmdirSync, rmSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { REPLACED } from './forecast.ts'

/** A zip that has taken the place of what held its plugin, until that is decided one way or the other. */
export interface Swap {
  /** Deletes the zips that it replaced. Folders are kept: one may be someone's only copy of the sources. */
  keep(): void
  undo(): void
}

/** `<id>.zip`, unless that name belongs to something else. */
export function zipNameFor(root: string, id: string, displaced: readonly string[]): string {
  for (let count = 1; ; count++) {
    const name = count === 1 ? `${id}.zip` : `${id} (${count}).zip`
    if (displaced.includes(name) || !lstatSync(join(root, name), { throwIfNoEntry: false })) return name
  }
}

/** Only renames, in one synchronous step: no scan sees half of it, and a crash deletes nothing. */
export function swapIn(root: string, draft: string, name: string, displaced: readonly string[]): Swap {
  const aside = join(root, REPLACED, `${new Date().toISOString().replace(/[:.]/g, '-')}-${randomUUID().slice(0, 8)}`)
  const moves = displaced.map((folder) => ({ from: join(root, folder), to: join(aside, folder.replace('/', ' ')) }))
  const done: typeof moves = []
  const tidy = () => {
    try {
      rmdirSync(aside)
      rmdirSync(dirname(aside))
    } catch {
      // They hold folders that have been replaced, or were never made.
    }
  }
  const undo = () => {
    for (const { from, to } of done.splice(0).reverse()) renameSync(to, from)
    tidy()
  }
  try {
    if (moves.length > 0) mkdirSync(aside, { recursive: true })
    for (const move of [...moves, { from: draft, to: join(root, name) }]) {
      renameSync(move.from, move.to)
      done.push(move)
    }
  } catch (thrown) {
    undo()
    throw thrown
  }
  return {
    undo,
    keep() {
      for (const { to } of moves) if (!lstatSync(to).isDirectory()) rmSync(to)
      tidy()
    },
  }
}
