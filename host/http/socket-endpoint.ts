import type { IncomingMessage } from 'node:http'
import type { WebSocket, WebSocketServer } from 'ws'
import { type Caller, type Identify, refusalFor } from '../accounts/access.ts'
import type { Callers } from '../accounts/callers.ts'
import type { UpgradeHandler } from './dispatcher.ts'
import { refuseSocket } from './error-reply.ts'

export const MESSAGE_BYTE_LIMIT: number = 256 * 1024
const HEARTBEAT_MS = 30_000

export interface SocketEndpoint {
  readonly upgrade: UpgradeHandler
  close(): void
}

/** A WebSocket endpoint of the host's own, for signed-in users. A peer that stops answering pings is dropped. */
export function createSocketEndpoint(
  identify: Identify,
  callers: Callers,
  onConnection: (socket: WebSocket, user: Caller, request: IncomingMessage) => void,
): SocketEndpoint {
  let server: WebSocketServer | undefined
  let closed = false
  const silent = new WeakSet<WebSocket>()
  const heartbeat = setInterval(() => {
    for (const socket of server?.clients ?? []) {
      if (silent.has(socket)) socket.terminate()
      silent.add(socket)
      socket.ping()
    }
  }, HEARTBEAT_MS).unref()

  const accept: (...args: Parameters<UpgradeHandler>) => Promise<void> = async (request, socket, head) => {
    const ws = await import('ws')
    const user = await identify(request)
    const refusal = refusalFor(user, undefined)
    if (refusal) return refuseSocket(socket, refusal)
    if (closed) return void socket.destroy()
    server ??= new ws.WebSocketServer({ noServer: true, maxPayload: MESSAGE_BYTE_LIMIT })
    server.handleUpgrade(request, socket, head, (connection) => {
      connection.on('pong', () => silent.delete(connection))
      connection.on('error', () => connection.terminate())
      // Dropped, not closed politely: a peer could go on sending while it ignores the closing handshake.
      connection.on(
        'close',
        callers.watch(() => refusalFor(user, undefined) && connection.terminate()),
      )
      onConnection(connection, user as Caller, request)
    })
  }
  return {
    upgrade: (request, socket, head) => void accept(request, socket, head).catch(() => socket.destroy()),
    close() {
      clearInterval(heartbeat)
      closed = true
      server?.close()
      for (const socket of server?.clients ?? []) socket.terminate()
    },
  }
}
