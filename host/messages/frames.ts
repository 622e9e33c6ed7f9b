import { encode } from './envelopes.ts'

const HEADER_BYTES = 4

/** A value as bytes that say how long they are. */
export function frameOf(value: unknown, what: string): Buffer {
  const body = encode(value, what)
  const frame = Buffer.allocUnsafe(HEADER_BYTES + body.length)
  frame.writeUInt32BE(body.length)
  body.copy(frame, HEADER_BYTES)
  return frame
}

/** Takes a stream's chunks, and calls back with the body of each whole frame. */
export function readFrames(onFrame: (body: Buffer) => void): (chunk: Buffer) => void {
  let chunks: Buffer[] = []
  let held = 0
  let needed = HEADER_BYTES
  return (chunk) => {
    chunks.push(chunk)
    held += chunk.length
    if (held < needed) return
    let bytes = chunks.length === 1 ? chunk : Buffer.concat(chunks)
    for (;;) {
      needed = HEADER_BYTES + (bytes.length < HEADER_BYTES ? 0 : bytes.readUInt32BE())
      if (bytes.length < needed) break
      onFrame(bytes.subarray(HEADER_BYTES, needed))
      bytes = bytes.subarray(needed)
    }
    chunks = bytes.length > 0 ? [bytes] : []
    held = bytes.length
  }
}
