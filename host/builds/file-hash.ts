import { createHash } from 'node:crypto'
import { createReadStream } from 'node:fs'

export async function hashBytes(chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const hash = createHash('sha256')
  for await (const chunk of chunks) hash.update(chunk)
  return hash.digest('hex')
}

export function hashFile(path: string): Promise<string> {
  return hashBytes(createReadStream(path))
}
