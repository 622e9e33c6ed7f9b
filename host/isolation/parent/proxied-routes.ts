import { Agent, request as forward, type IncomingMessage, type ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { Identify } from '../../accounts/access.ts'
import { refuseSocket, sendError } from '../../http/error-reply.ts'
import { whenClosed } from '../../http/exchange.ts'
import type { Routes } from '../../http/http.ts'
import type { PluginScope } from '../../runtime/capability.ts'
import type { Tally } from '../../runtime/tallies.ts'
import { ORIGIN_HEADER, type Origin } from '../protocol.ts'
import { connectTo } from './child-socket.ts'
import type { PluginProcess } from './plugin-process.ts'
import type { UserRecords } from './user-records.ts'

const MOST_HEADER_BYTES = 1024 * 1024

export interface ProxyTerms {
  readonly plugin: PluginScope
  readonly socket: string
  readonly identify: Identify
  readonly users: UserRecords
  readonly tally: Tally
  readonly child: PluginProcess
}

/** An isolated plugin's routes: each request is passed to its socket, with who made it. The child checks access. */
export class ProxiedRoutes implements Routes {
  readonly #terms: ProxyTerms
  readonly #agent = new Agent({ keepAlive: true })
  readonly #open = new Set<ServerResponse | Duplex>()

  constructor(terms: ProxyTerms) {
    this.#terms = terms
    Object.assign(this.#agent, {
      createConnection: (_options: unknown, done: (error: unknown, socket?: Socket) => void) =>
        void this.#connect().then((socket) => done(null, socket), done),
    })
  }

  handle(request: IncomingMessage, response: ServerResponse): void {
    const { socket: socketPath, tally, child } = this.#terms
    const release = this.#hold(response)
    // A process that is well has hung up on purpose, or answered with something that is not HTTP.
    const fail = async () => {
      if (!this.#open.has(response)) return
      if (response.headersSent || (await child.answers())) response.destroy()
      else if (!response.headersSent) sendError(response, child.unavailable())
    }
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
      const { method, url: path } = request
      upstream = forward({ socketPath, agent: this.#agent, method, path, headers, maxHeaderSize: MOST_HEADER_BYTES })
      upstream.on('response', (answer) => passBack(answer, response))
      for (const end of ['error', 'close']) upstream.on(end, () => response.headersSent || fail())
      request.pipe(upstream)
    }
    this.#originOf(request).then(pass).catch(fail)
  }

  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    socket.once('close', this.#hold(socket))
    const { child } = this.#terms
    const fail = async () => ((await child.answers()) ? socket.destroy() : refuseSocket(socket, child.unavailable()))
    const pass = async (origin: string) => {
      const upstream = await this.#connect()
      if (socket.destroyed) return void upstream.destroy()
      const headers = Object.entries({ ...request.headers, [ORIGIN_HEADER]: origin }).map(
        ([name, value]) => `${name}: ${value}\r\n`,
      )
      upstream.write(`${request.method} ${request.url} HTTP/1.1\r\n${headers.join('')}\r\n`, 'latin1')
      upstream.write(head)
      upstream.on('error', () => {})
      upstream.on('close', () => (upstream.bytesRead > 0 ? socket.end(() => socket.destroy()) : fail()))
      socket.on('close', () => upstream.destroy())
      socket.pipe(upstream).pipe(socket, { end: false })
    }
    this.#originOf(request).then(pass).catch(fail)
  }

  interrupt(what: 'streams' | 'everything'): void {
    for (const open of this.#open)
      if (what === 'everything' || !('headersSent' in open) || open.headersSent) open.destroy()
  }

  close(): void {
    this.#agent.destroy()
  }

  async #connect(): Promise<Socket> {
    const { socket, child } = this.#terms
    return connectTo(socket).catch((thrown) => {
      if (thrown.code === 'ENOENT') void child.kill(`its socket, ${socket}, was deleted`)
      throw thrown
    })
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

function passBack(answer: IncomingMessage, response: ServerResponse): void {
  const { connection: _connection, 'keep-alive': _alive, 'transfer-encoding': _coding, ...headers } = answer.headers
  answer.on('error', () => response.destroy())
  try {
    response.writeHead(answer.statusCode ?? 500, answer.statusMessage, headers)
    if (headers['content-length'] === undefined && response.socket) response.flushHeaders()
    answer.pipe(response)
  } catch {
    // Node reads some answers that it refuses to write, such as one with the status 000.
    response.destroy()
  }
}
