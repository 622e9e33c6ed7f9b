import { readSync, writeSync } from 'node:fs'
import type { Registration } from '../../../plugin-sdk/index.ts'
import { decode } from '../../messages/envelopes.ts'
import { decodeError } from '../../messages/errors.ts'
import { frameOf, readFrames } from '../../messages/frames.ts'
import type { Reply } from '../../messages/peer.ts'
import { FD, type Questions, type ToHost } from '../protocol.ts'

const CHUNK_BYTES = 16 * 1024

/** The child's ways to its host. */
export class HostLink {
  readonly peer: ToHost
  #keys = 0

  constructor(peer: ToHost) {
    this.peer = peer
  }

  nextKey(): number {
    return ++this.#keys
  }

  /** What ends the host's twin of a registration, after `also`. */
  registration(key: number, also?: () => void): Registration {
    return {
      dispose: () => {
        also?.()
        this.peer.tell('unregister', [key])
      },
    }
  }

  /** Blocks until the host has answered. */
  ask<Name extends keyof Questions>(
    name: Name,
    args: Parameters<Questions[Name]>,
    what: string = name,
  ): ReturnType<Questions[Name]> {
    const frame = frameOf([name, args], what)
    for (let sent = 0; sent < frame.length; ) sent += writeSync(FD.questions, frame, sent)
    let reply: Reply | undefined
    const take = readFrames((body) => {
      reply = decode(body)
    })
    while (!reply) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES)
      const length = readSync(FD.questions, chunk)
      if (length === 0) throw new Error('the host has gone')
      take(chunk.subarray(0, length))
    }
    if ('error' in reply) throw decodeError(reply.error)
    return reply.value as ReturnType<Questions[Name]>
  }
}
