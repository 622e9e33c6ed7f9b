import { randomUUID } from 'node:crypto'
import { rename, rm, writeFile } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { makeFolder } from '../builds/data-folder.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown } from '../problems/thrown.ts'

/** Writes a file under a hidden name first, so that a host watching the folder never sees half of it. */
export async function writeWhole(path: string, bytes: Uint8Array): Promise<void> {
  const draft = join(dirname(path), `.writing-${randomUUID()}`)
  try {
    makeFolder(resolve(dirname(path)), 0o777)
    await writeFile(draft, bytes, { flush: true })
    await rename(draft, path)
  } catch (cause) {
    await rm(draft, { force: true }).catch(() => {})
    const message = `${path} cannot be written (${describeThrown(cause).split(',')[0]})`
    throw new MortiseError('WRITE_FAILED', message, 'Check the path, and that you may write there.', { cause })
  }
}
