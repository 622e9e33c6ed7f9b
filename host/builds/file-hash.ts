import { createHash } from 'node:crypto'
import { createReadStream, readFileSync } from 'node:fs'

const SMALL_FILE_BYTES = 64 * 1024

export async function hashBytes(chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const hash = createHash('sha256')
  for await (const chunk of chunks) hash.update(chunk)
  return hash.digest('hex')
}

export function hashFile(path: string): Promise<string> {
  return hashBytes(createReadStream(path))
}

/** For a file that the host has just written. A small one is read in less time than a stream takes to set up. */
export async function hashOwnFile(path: string, size: number): Promise<string> {
  return size > SMALL_FILE_BYTES ? hashFile(path) : createHash('sha256').update(readFileSync(path)).digest('hex')
}
