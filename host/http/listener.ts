import { once } from 'node:events'
import { createServer, IncomingMessage } from 'node:http'
import type { AddressInfo } from 'node:net'
import { MortiseError } from '../problems/mortise-error.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'
import type { Dispatcher } from './dispatcher.ts'

export interface Listener {
  /** An address that works from this machine. */
  readonly url: string
  /** Takes no new connections. Those that are open go on. */
  stopAccepting(): void
  close(): Promise<void>
}

const ASKED = Symbol('upgrade')

/** Some clients offer `Upgrade: h2c` with every request. Node would take each for a socket, and never read its body. */
class Request extends IncomingMessage {
  declare [ASKED]: boolean

  get upgrade(): boolean {
    return this[ASKED] && this.headers.upgrade?.toLowerCase() === 'websocket'
  }

  set upgrade(asked: boolean) {
    this[ASKED] = asked
  }
}

export async function listen(dispatcher: Dispatcher, host: string, port: number): Promise<Listener> {
  // Longer than the usual load balancer's idle time, so that it never sends a request into a closing connection.
  const server = createServer({ IncomingMessage: Request, keepAliveTimeout: 72_000 }, dispatcher.request)
  server.on('upgrade', dispatcher.upgrade)
  try {
    await once(server.listen(port, host), 'listening')
  } catch (cause) {
    throw listenError(cause, host, port)
  }
  const bound = server.address() as AddressInfo
  const name = { '0.0.0.0': '127.0.0.1', '::': '127.0.0.1' }[bound.address] ?? bound.address
  const closed = new Promise((resolve) => server.once('close', resolve))
  const stopAccepting = () => void (server.listening && server.close())
  return {
    url: `http://${name.includes(':') ? `[${name}]` : name}:${bound.port}`,
    stopAccepting,
    async close() {
      stopAccepting()
      server.closeAllConnections()
      await closed
    },
  }
}

function listenError(cause: unknown, host: string, port: number): MortiseError {
  if (codeOf(cause) === 'EADDRINUSE') {
    const hint = 'Stop the program that is using it, or choose another with --port.'
    return new MortiseError('PORT_IN_USE', `port ${port} is already in use on ${host}`, hint, { cause })
  }
  if (codeOf(cause) === 'EACCES') {
    const hint = 'Choose a port above 1023 with --port.'
    return new MortiseError('PORT_FORBIDDEN', `this user may not listen on port ${port}`, hint, { cause })
  }
  const message = `the host cannot listen on ${host} (${describeThrown(cause)})`
  return new MortiseError('ADDRESS_UNAVAILABLE', message, "Give --host one of this machine's addresses.", { cause })
}
