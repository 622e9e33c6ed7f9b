import { once } from 'node:events'
import { createServer, type IncomingMessage } from 'node:http'
import type { Identify, Identity } from '../../accounts/access.ts'
import type { Routes } from '../../http/http.ts'
import { ORIGIN_HEADER, type Origin } from '../protocol.ts'
import type { RemoteUsers } from './users.ts'

const IDENTITY = Symbol('identity')

export const identifyByOrigin: Identify = (request) => Reflect.get(request, IDENTITY)

/** Serves the plugin's routes to the host, each request as if it had come from the host's own client. */
export async function serveRoutes(socket: string, users: RemoteUsers, routes: () => Routes | undefined): Promise<void> {
  const admit = (request: IncomingMessage) => {
    const { identity, address, encrypted }: Origin = JSON.parse(
      String(Buffer.from(String(request.headers[ORIGIN_HEADER]), 'base64')),
    )
    delete request.headers[ORIGIN_HEADER]
    Reflect.set(request, IDENTITY, typeof identity === 'object' ? users.userOf(identity) : (identity as Identity))
    Object.defineProperties(request.socket, {
      remoteAddress: { value: address, configurable: true },
      encrypted: { value: encrypted, configurable: true },
    })
    return routes()
  }
  // The host has its own limits. Closing an idle connection here could meet a request on its way.
  const limits = { keepAliveTimeout: 0, requestTimeout: 0, maxHeaderSize: 1024 * 1024, requireHostHeader: false }
  const server = createServer(limits, (request, response) => admit(request)?.handle(request, response))
  // Closing on a body that was refused unread would fail the host's write, and lose the answer. The host closes.
  server.on('connection', (connection) => Object.assign(connection, { destroySoon: () => connection.end() }))
  server.on('upgrade', (request, connection, head) =>
    admit(request)?.upgrade(
      request,
      connection.on('error', () => connection.destroy()),
      head,
    ),
  )
  await once(server.listen({ path: socket, backlog: 4096 }), 'listening')
}
