import type { Readable } from 'node:stream'
import { MortiseError } from '../problems/mortise-error.ts'
import { encode } from './envelopes.ts'

const HEADER_BYTES = 4
const MOST_BYTES = 64 * 2 ** 20
/** Node reads this much at a time, and reads on without a break for as long as it gets as much. */
const FULL_CHUNK_BYTES = 64 * 1024

/** A value as bytes that say how long they are. */
export function frameOf(value: unknown, what: string): Buffer {
  const body = encode(value, what)
  if (body.length > MOST_BYTES) throw tooLarge(what, body.length)
  const frame = Buffer.allocUnsafe(HEADER_BYTES + body.length)
  frame.writeUInt32BE(body.length)
  body.copy(frame, HEADER_BYTES)
  return frame
}

/** Takes a stream's chunks, and calls back with the body of each whole frame. Throws at one that is too large. */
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
      if (needed > HEADER_BYTES + MOST_BYTES) throw tooLarge('a message', needed)
      if (bytes.length < needed) break
      onFrame(bytes.subarray(HEADER_BYTES, needed))
      bytes = bytes.subarray(needed)
    }
    chunks = bytes.length > 0 ? [bytes] : []
    held = bytes.length
  }
}

/** Reads a stream, and lets all other work have a turn between the chunks of a flood. */
export function readInTurns(stream: Readable, onChunk: (chunk: Buffer) => void): void {
  stream.on('data', (chunk: Buffer) => {
    onChunk(chunk)
    if (chunk.length < FULL_CHUNK_BYTES) return
    stream.pause()
    setImmediate(() => stream.resume())
  })
}

/** If `onFrame` throws, or the bytes are no frames, the next frame cannot be found, and so nothing more is read. */
export function receiveFrames(stream: Readable, onFrame: (body: Buffer) => void, onGarbled: () => void): void {
  let take: ((chunk: Buffer) => void) | undefined = readFrames(onFrame)
  readInTurns(stream, (chunk) => {
    try {
      take?.(chunk)
    } catch {
      take = undefined
      onGarbled()
    }
  })
}

function tooLarge(what: string, bytes: number): MortiseError {
  return new MortiseError(
    'MESSAGE_TOO_LARGE',
    `${what} cannot cross to another process: it is ${Math.ceil(bytes / 2 ** 20)} MB, and the limit is ${MOST_BYTES / 2 ** 20} MB`,
    'Pass it in parts, or stream it from a route.',
  )
}
