import { Agent, request as forward, type IncomingMessage, type ServerResponse } from 'node:http'
import { connect } from 'node:net'
import type { Duplex } from 'node:stream'
import type { Identify } from '../../accounts/access.ts'
import { refuseSocket, sendError } from '../../http/error-reply.ts'
import { whenClosed } from '../../http/exchange.ts'
import type { Routes } from '../../http/http.ts'
import type { MortiseError } from '../../problems/mortise-error.ts'
import type { PluginScope } from '../../runtime/capability.ts'
import type { Tally } from '../../runtime/tallies.ts'
import { ORIGIN_HEADER, type Origin } from '../protocol.ts'
import type { UserRecords } from './user-records.ts'

export interface ProxyTerms {
  readonly plugin: PluginScope
  readonly socket: string
  readonly identify: Identify
  readonly users: UserRecords
  readonly tally: Tally
  unavailable(): MortiseError
}

/** An isolated plugin's routes: each request is passed to its socket, with who made it. The child checks access. */
export class ProxiedRoutes implements Routes {
  readonly #terms: ProxyTerms
  readonly #agent = new Agent({ keepAlive: true })
  readonly #open = new Set<ServerResponse | Duplex>()

  constructor(terms: ProxyTerms) {
    this.#terms = terms
  }

  handle(request: IncomingMessage, response: ServerResponse): void {
    const { socket: socketPath, tally, unavailable } = this.#terms
    const release = this.#hold(response)
    const fail = () => (response.headersSent ? response.destroy() : sendError(response, unavailable()))
    let upstream: ReturnType<typeof forward> | undefined
    tally.requests++
    whenClosed(response, () => {
      // The child may have answered without reading the body. The rest is dropped, to free the client's connection.
      if (!response.writableFinished || !request.readableEnded) upstream?.destroy()
      request.unpipe().resume()
      if (release() && response.statusCode >= 500) tally.failedRequests++
    })
    const pass = (origin: string) => {
      if (!this.#open.has(response)) return
      const { connection: _connection, expect: _expect, upgrade: _upgrade, ...kept } = request.headers
      const headers = { ...kept, [ORIGIN_HEADER]: origin }
      upstream = forward(
        { socketPath, agent: this.#agent, method: request.method, path: request.url, headers },
        (answer) => {
          const {
            connection: _connection,
            'keep-alive': _alive,
            'transfer-encoding': _coding,
            ...sent
          } = answer.headers
          response.writeHead(answer.statusCode ?? 500, sent)
          if (sent['content-length'] === undefined && response.socket) response.flushHeaders()
          answer.on('error', fail).pipe(response)
        },
      )
      upstream.on('error', () => response.headersSent || fail())
      request.pipe(upstream)
    }
    this.#originOf(request).then(pass).catch(fail)
  }

  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    socket.once('close', this.#hold(socket))
    const pass = (origin: string) => {
      if (socket.destroyed) return
      const headers = Object.entries({ ...request.headers, [ORIGIN_HEADER]: origin }).map(
        ([name, value]) => `${name}: ${value}\r\n`,
      )
      const upstream = connect(this.#terms.socket)
      upstream.write(`${request.method} ${request.url} HTTP/1.1\r\n${headers.join('')}\r\n`, 'latin1')
      upstream.write(head)
      upstream.on('error', () =>
        upstream.bytesRead > 0 ? socket.destroy() : refuseSocket(socket, this.#terms.unavailable()),
      )
      upstream.on('close', () => socket.end(() => socket.destroy()))
      socket.on('close', () => upstream.destroy())
      socket.pipe(upstream).pipe(socket)
    }
    this.#originOf(request).then(pass, () => socket.destroy())
  }

  interrupt(what: 'streams' | 'everything'): void {
    for (const open of this.#open)
      if (what === 'everything' || !('headersSent' in open) || open.headersSent) open.destroy()
  }

  close(): void {
    this.#agent.destroy()
  }

  #hold(open: ServerResponse | Duplex): () => boolean {
    const { plugin } = this.#terms
    plugin.enter()
    this.#open.add(open)
    return () => {
      const held = this.#open.delete(open)
      if (held) plugin.leave()
      return held
    }
  }

  async #originOf(request: IncomingMessage): Promise<string> {
    const identity = await this.#terms.identify(request)
    const origin: Origin = {
      identity: typeof identity === 'object' ? this.#terms.users.recordOf(identity) : identity,
      address: request.socket.remoteAddress,
      encrypted: Reflect.get(request.socket, 'encrypted'),
    }
    return Buffer.from(JSON.stringify(origin)).toString('base64')
  }
}
