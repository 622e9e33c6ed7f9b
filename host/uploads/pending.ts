import { randomUUID } from 'node:crypto'
import { createWriteStream, rmSync } from 'node:fs'
import { mkdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import type { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown } from '../problems/thrown.ts'

export const UPLOAD_BYTE_LIMIT: number = 64 * 1024 * 1024
const MOST_PENDING = 8
const LIFE_MINUTES = 15
const LIFE_MS = LIFE_MINUTES * 60_000

export interface Upload {
  readonly id: string
  readonly path: string
  readonly expires: number
  readonly timer: NodeJS.Timeout
  /** Set once all of it has arrived and been read. */
  plugin?: { readonly id: string; readonly version: string }
  /** While it is arriving or being installed. */
  busy: boolean
}

export function uploadTooLarge(): MortiseError {
  const message = `the upload is over the limit of ${UPLOAD_BYTE_LIMIT / 1024 / 1024} MB`
  return new MortiseError('UPLOAD_TOO_LARGE', message, 'Copy it into the plugins folder instead.', { statusCode: 413 })
}

/** Zips that wait on disk for a decision. There are only a few, and none outlives the host. */
export class PendingUploads {
  readonly #dir: string
  readonly #uploads = new Map<string, Upload>()

  constructor(dir: string) {
    this.#dir = dir
    this.clear()
  }

  /** The upload is busy until it is released. The body is left open on failure, so that it can be answered. */
  async receive(body: Readable): Promise<Upload> {
    this.#makeRoom()
    const id = randomUUID()
    const expire = () => {
      if (!upload.plugin) body.destroy()
      else if (!upload.busy) void this.drop(upload)
    }
    const path = join(this.#dir, `${id}.zip`)
    const upload: Upload = {
      id,
      path,
      expires: Date.now() + LIFE_MS,
      timer: setTimeout(expire, LIFE_MS).unref(),
      busy: true,
    }
    this.#uploads.set(id, upload)
    try {
      await mkdir(this.#dir, { recursive: true })
      await pipeline(bounded(body), createWriteStream(path, { mode: 0o600 }))
      return upload
    } catch (cause) {
      await this.drop(upload)
      if (cause instanceof MortiseError) throw cause
      const message = `the upload could not be saved (${describeThrown(cause).split(',')[0]})`
      const hint = "Send it again. If this goes on, check the space on the data folder's disk."
      throw new MortiseError('UPLOAD_FAILED', message, hint, { cause, statusCode: body.readableAborted ? 400 : 507 })
    }
  }

  /** Marks an upload busy, so that it is installed or dropped only once. */
  take(id: string): Upload & Required<Pick<Upload, 'plugin'>> {
    const upload = this.#uploads.get(id)
    if (!upload?.plugin || upload.expires <= Date.now()) {
      const hint = `Upload the zip again. One is kept for ${LIFE_MINUTES} minutes, and only the latest ${MOST_PENDING}.`
      throw new MortiseError('UPLOAD_UNKNOWN', 'there is no such upload', hint, { statusCode: 404 })
    }
    if (upload.busy) {
      throw new MortiseError('UPLOAD_BUSY', 'the upload is being installed', 'Wait for that to end.', {
        statusCode: 409,
      })
    }
    return Object.assign(upload, { busy: true, plugin: upload.plugin })
  }

  async release(upload: Upload): Promise<void> {
    upload.busy = false
    if (upload.expires <= Date.now()) await this.drop(upload)
  }

  async drop({ id, path, timer }: Upload): Promise<void> {
    clearTimeout(timer)
    this.#uploads.delete(id)
    // What cannot be deleted now goes with the folder, when the host stops or starts.
    await rm(path, { force: true }).catch(() => {})
  }

  clear(): void {
    for (const { timer } of this.#uploads.values()) clearTimeout(timer)
    this.#uploads.clear()
    rmSync(this.#dir, { recursive: true, force: true })
  }

  /** Previews that were left open in a browser must not lock everyone out, so the oldest gives way. */
  #makeRoom(): void {
    if (this.#uploads.size < MOST_PENDING) return
    const oldest = [...this.#uploads.values()].find(({ busy }) => !busy)
    if (!oldest) {
      const message = `${MOST_PENDING} uploads are already under way`
      throw new MortiseError('UPLOADS_BUSY', message, 'Try again when one has ended.', { statusCode: 429 })
    }
    void this.drop(oldest)
  }
}

async function* bounded(body: Readable): AsyncGenerator<Buffer> {
  let bytes = 0
  for await (const chunk of body.iterator({ destroyOnReturn: false })) {
    bytes += Buffer.byteLength(chunk)
    if (bytes > UPLOAD_BYTE_LIMIT) throw uploadTooLarge()
    yield chunk
  }
}
