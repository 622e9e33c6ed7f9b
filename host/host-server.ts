import type { IncomingMessage } from 'node:http'
import { provideHostApi } from './api/host-api-service.ts'
import { StandIns } from './api/stand-ins.ts'
import { Feed } from './events/remote/feed.ts'
import { serveFeedSocket } from './events/remote/feed-socket.ts'
import type { HostRoutes, RouteInputs } from './host-routes.ts'
import { createDispatcher, type Dispatcher } from './http/dispatcher.ts'
import { EventStreams } from './http/event-streams.ts'
import { createSocketEndpoint } from './http/socket-endpoint.ts'
import { ownerOf } from './manifest/names.ts'
import type { MortiseError } from './problems/mortise-error.ts'
import { Shell } from './shell/shell.ts'

export interface ServerInputs extends Omit<RouteInputs, 'shell' | 'feed' | 'streams'> {
  screen(request: IncomingMessage): MortiseError | undefined
}

export interface ServerSide extends Dispatcher {
  readonly shell: Shell
  /** The host's own routes and sockets, as `GET /api/plugins`. */
  routes(): Promise<string[]>
}

/** The host's own routes and sockets, behind the dispatcher. The routes are made on first use, so no plugin waits for them. */
export function composeServer(inputs: ServerInputs): ServerSide {
  const { identify, teardown, accounts } = inputs
  const standIns = new StandIns()
  const shell = new Shell(inputs)
  const feed = new Feed(inputs.events, (type) => inputs.whenActive(ownerOf(type)).catch(() => {}))
  const streams = new EventStreams()
  accounts.callers.watch(() => streams.recheckAccess())

  let composing: Promise<HostRoutes> | undefined
  const own = () => {
    composing ??= import('./host-routes.ts').then(({ composeRoutes }) =>
      composeRoutes({ ...inputs, identify: standIns.around(identify), shell, feed, streams }),
    )
    return composing
  }
  const app = async () => (await own()).app
  provideHostApi(inputs.services, app, standIns, (changed) => shell.watch(changed, changed))

  const tabs = createSocketEndpoint(identify, accounts.callers, (socket, user) => shell.serve(socket, user))
  const clients = createSocketEndpoint(identify, accounts.callers, (...connection) =>
    serveFeedSocket(feed, ...connection),
  )
  for (const each of [tabs, clients, streams, feed])
    teardown.add({ what: 'closing its clients', dispose: () => each.close() })
  const sockets = { '/api/shell': tabs.upgrade, '/api/events': clients.upgrade }
  const routes = async () => [...(await own()).names, ...Object.keys(sockets).map((path) => `WEBSOCKET ${path}`)]
  return { ...createDispatcher({ ...inputs, app, sockets }), routes, shell }
}
