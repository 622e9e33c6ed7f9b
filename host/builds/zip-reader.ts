import type { FileHandle } from 'node:fs/promises'
import { Readable } from 'node:stream'
import yauzl from 'yauzl'

const WINDOW_BYTES = 256 * 1024

/** Reads ahead for yauzl, which would otherwise wait for the disk twice for each entry of the index. */
export class ZipReader extends yauzl.RandomAccessReader {
  readonly #file: FileHandle
  #window = { start: 0, bytes: Buffer.alloc(0) }

  constructor(file: FileHandle) {
    super()
    this.#file = file
  }

  override read(
    into: Buffer,
    offset: number,
    length: number,
    position: number,
    done: (error: Error | null, bytesRead?: number) => void,
  ): void {
    this.#slice(position, length).then((bytes) => process.nextTick(done, null, bytes.copy(into, offset)), done)
  }

  override _readStreamForRange(start: number, end: number): Readable {
    return Readable.from(this.#chunks(start, end), { objectMode: false })
  }

  override close(done: (error: Error | null) => void): void {
    this.#file.close().then(() => done(null), done)
  }

  async *#chunks(start: number, end: number): AsyncGenerator<Buffer> {
    for (let at = start; at < end; at += WINDOW_BYTES) yield await this.#slice(at, Math.min(WINDOW_BYTES, end - at))
  }

  /** Shorter than asked for at the end of the file. */
  async #slice(position: number, length: number): Promise<Buffer> {
    const { start, bytes } = this.#window
    if (position >= start && position + length <= start + bytes.length) {
      return bytes.subarray(position - start, position - start + length)
    }
    const { buffer, bytesRead } = await this.#file.read({
      buffer: Buffer.alloc(Math.max(length, WINDOW_BYTES)),
      position,
    })
    this.#window = { start: position, bytes: buffer.subarray(0, bytesRead) }
    return buffer.subarray(0, Math.min(length, bytesRead))
  }
}
