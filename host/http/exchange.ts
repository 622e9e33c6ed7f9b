import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import type { ServiceScope } from '../../plugin-sdk/index.ts'
import type { PluginScope } from '../runtime/capability.ts'
import { Chain } from '../runtime/chain.ts'
import type { CleanupStack } from '../runtime/cleanup-stack.ts'

const EXCHANGE = Symbol('exchange')
const QUEUED = Symbol('queued')
/** How long hooks may go on, after their client has hung up, before they are taken to have given up too. */
const LINGER_MS = 30_000

/** One request or socket. It holds its plugin until the connection is done with it and its code has returned. */
export class Exchange {
  scope: { readonly services: ServiceScope; readonly cleanup: CleanupStack } | undefined
  readonly #plugin: PluginScope
  #holds = 0
  #followed = false
  #endLinger: (() => void) | undefined

  static of(request: IncomingMessage | undefined): Exchange | undefined {
    return (request as { [EXCHANGE]?: Exchange } | undefined)?.[EXCHANGE]
  }

  constructor(plugin: PluginScope, request: IncomingMessage & { [EXCHANGE]?: Exchange }) {
    this.#plugin = plugin
    request[EXCHANGE] = this
    this.#hold()
  }

  get ended(): boolean {
    return this.#holds === 0
  }

  /** Keeps the exchange open until an async handler has settled. */
  follow(result: Promise<unknown>): void {
    const release = () => this.release()
    this.#hold()
    this.#followed = true
    result.then(release, release)
    this.#endLinger?.()
  }

  /** The client has gone. If nothing has been answered, hooks may still be on their way to the handler. */
  closeFor(response: ServerResponse): void {
    if (response.headersSent || this.#followed || !response.req.complete) {
      this.release()
      return
    }
    const timer = setTimeout(() => this.#endLinger?.(), LINGER_MS).unref()
    this.#endLinger = () => {
      this.#endLinger = undefined
      clearTimeout(timer)
      this.release()
    }
    const { end } = response
    response.end = ((...args: Parameters<typeof end>) => {
      this.#endLinger?.()
      return end.apply(response, args)
    }) as typeof end
  }

  release(): void {
    if (--this.#holds > 0) return
    if (this.scope) void this.scope.cleanup.dispose().then(() => this.#plugin.leave())
    else this.#plugin.leave()
  }

  #hold(): void {
    if (this.#holds++ === 0) this.#plugin.enter()
  }
}

/**
 * Node never closes a pipelined response that was still waiting for its turn when the connection ended.
 * `closed` may be called twice.
 */
export function whenClosed(response: ServerResponse, closed: () => void): void {
  if (response.socket) {
    response.on('close', closed)
    return
  }
  const queued = queueOf(response.req.socket)
  const link = queued.add(closed)
  response.on('close', () => queued.remove(link) && closed())
}

function queueOf(socket: Duplex & { [QUEUED]?: Chain<() => void> }): Chain<() => void> {
  if (socket[QUEUED]) return socket[QUEUED]
  const queued = new Chain<() => void>()
  socket[QUEUED] = queued
  socket.once('close', () => {
    for (const closed of queued.values()) closed()
  })
  return queued
}
