import { mkdtempSync, rmSync } from 'node:fs'
import { connect, type Socket } from 'node:net'
import { tmpdir } from 'node:os'
import { basename, join, resolve } from 'node:path'
import { MortiseError } from '../../problems/mortise-error.ts'
import { describeThrown } from '../../problems/thrown.ts'
import type { CleanupStack } from '../../runtime/cleanup-stack.ts'

/** A socket's path is silently cut at about 104 bytes, and the folder and the name take 26 of them. */
const LONGEST_PARENT_BYTES = 75
const RETRY_MS = 20

/** Where a child is to listen. Only this user can enter the folder, so only the host can say who made a request. */
export function placeSocket(cleanup: CleanupStack): string {
  const windows = process.platform === 'win32'
  const usual = resolve(tmpdir())
  const parent = windows || Buffer.byteLength(usual) <= LONGEST_PARENT_BYTES ? usual : '/tmp'
  try {
    const folder = mkdtempSync(join(parent, 'mortise-child-'))
    cleanup.add({ what: 'removing its socket', dispose: () => rmSync(folder, { recursive: true, force: true }) })
    return windows ? `\\\\.\\pipe\\${basename(folder)}` : join(folder, 'http')
  } catch (thrown) {
    throw new MortiseError(
      'ISOLATION_IMPOSSIBLE',
      `its process needs a socket in ${parent}: ${describeThrown(thrown)}`,
      `Set TMPDIR to a folder that the host may write in, with a path of at most ${LONGEST_PARENT_BYTES} bytes.`,
    )
  }
}

/** Unlike a port, such a socket refuses at once when its queue is full, so a burst has to wait here. */
export function connectTo(path: string): Promise<Socket> {
  return new Promise((connected, reject) => {
    const socket = connect(path, () => connected(socket.off('error', failed)))
    const failed = (error: NodeJS.ErrnoException) =>
      error.code === 'EAGAIN' ? setTimeout(() => connected(connectTo(path)), RETRY_MS) : reject(error)
    socket.once('error', failed)
  })
}
