import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import type { FastifyInstance } from 'fastify'
import { MortiseError } from '../problems/mortise-error.ts'
import { refuseSocket, sendError } from './error-reply.ts'
import type { HttpCapability } from './http.ts'

export type UpgradeHandler = (request: IncomingMessage, socket: Duplex, head: Buffer) => void

export interface Dispatcher {
  request(request: IncomingMessage, response: ServerResponse): void
  upgrade: UpgradeHandler
}

export interface DispatcherDependencies {
  readonly http: HttpCapability
  /** Answers everything outside `/plugins/`. */
  app(): Promise<FastifyInstance>
  /** The host's own WebSocket endpoints, by path. */
  readonly sockets: Readonly<Record<string, UpgradeHandler>>
  whenActive(id: string): Promise<void>
  /** A reason to turn the request away before anything else sees it. */
  screen(request: IncomingMessage): MortiseError | undefined
}

const PLUGIN_PATH = /^\/plugins\/([^/?#]+)/

/** Sends each request to the plugin named in its path, or else to the host's own routes. */
export function createDispatcher({ http, app, sockets, whenActive, screen }: DispatcherDependencies): Dispatcher {
  let ready: FastifyInstance | undefined
  const answerItself: Dispatcher['request'] = (request, response) => {
    if (ready) return ready.routing(request, response)
    app().then(
      (made) => {
        ready = made
        if (!response.destroyed) dispatcher.request(request, response)
      },
      // Start-up fails with the reason.
      () => response.destroy(),
    )
  }
  const dispatcher: Dispatcher = {
    request(request, response) {
      const refusal = screen(request)
      if (refusal) return sendError(response, refusal)
      const id = PLUGIN_PATH.exec(request.url ?? '')?.[1]
      if (id === undefined) return answerItself(request, response)
      const routes = http.routesOf(id)
      if (routes) return routes.handle(request, response)
      whenActive(id).then(
        () => response.destroyed || dispatcher.request(request, response),
        (error) => sendError(response, error),
      )
    },

    upgrade(request, socket, head) {
      // Node takes its own listener off an upgraded socket, and a reset would otherwise be an uncaught error.
      socket.on('error', () => socket.destroy())
      const refusal = screen(request)
      if (refusal) return refuseSocket(socket, refusal)
      const path = request.url?.split('?')[0] ?? ''
      const id = PLUGIN_PATH.exec(path)?.[1]
      if (id === undefined) {
        if (Object.hasOwn(sockets, path)) return sockets[path]?.(request, socket, head)
        return refuseSocket(
          socket,
          new MortiseError('NOT_FOUND', 'there is no WebSocket here', 'Check the address.', { statusCode: 404 }),
        )
      }
      const routes = http.routesOf(id)
      if (routes) return routes.upgrade(request, socket, head)
      whenActive(id).then(
        () => socket.destroyed || dispatcher.upgrade(request, socket, head),
        (error) => refuseSocket(socket, error),
      )
    },
  }
  return dispatcher
}
