import type { ServerResponse } from 'node:http'
import type { FastifyReply } from 'fastify'
import { isStillAdmitted } from './guarded-app.ts'
import { MOST_UNSENT_BYTES } from './socket-messages.ts'

const HEARTBEAT_MS = 25_000

export type SendEvent = (json: string | Buffer, fields?: { readonly id?: string; readonly event?: string }) => void

/** The host's own open streams of server-sent events. */
export class EventStreams {
  readonly #open = new Set<ServerResponse>()

  /** Takes over the reply. `start` returns what ends its sending. */
  open(reply: FastifyReply, start: (send: SendEvent) => () => void): void {
    const response = reply.hijack().raw
    if (response.destroyed) return
    response.writeHead(200, {
      'content-type': 'text/event-stream; charset=utf-8',
      'cache-control': 'no-store, no-transform',
      'x-accel-buffering': 'no',
    })
    const write = (text: string) =>
      response.writableLength > MOST_UNSENT_BYTES ? response.destroy() : response.write(text)
    const heartbeat = setInterval(() => write(':\n\n'), HEARTBEAT_MS).unref()
    this.#open.add(response)
    write('retry: 1000\n\n')
    const stop = start((json, { id, event } = {}) => {
      write(`${id ? `id: ${id}\n` : ''}${event ? `event: ${event}\n` : ''}data: ${json}\n\n`)
    })
    response.once('close', () => {
      clearInterval(heartbeat)
      this.#open.delete(response)
      stop()
    })
  }

  recheckAccess(): void {
    for (const response of this.#open) if (!isStillAdmitted(response.req)) response.destroy()
  }

  close(): void {
    for (const response of this.#open) response.destroy()
  }
}
