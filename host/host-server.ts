import type { IncomingMessage } from 'node:http'
import type { Identify } from './accounts/access.ts'
import { addAccountApi } from './api/account-api.ts'
import { addDataApi } from './api/data-api.ts'
import { addEventsApi } from './api/events-api.ts'
import { provideHostApi } from './api/host-api-service.ts'
import { createHostApp } from './api/host-app.ts'
import { addLayoutApi } from './api/layout-api.ts'
import { addMetricsApi } from './api/metrics-api.ts'
import { addPluginApi } from './api/plugin-api.ts'
import { addSessionApi } from './api/session-api.ts'
import { addSettingsApi } from './api/settings-api.ts'
import { StandIns } from './api/stand-ins.ts'
import { addUploadApi } from './api/upload-api.ts'
import { Feed } from './events/remote/feed.ts'
import { serveFeedSocket } from './events/remote/feed-socket.ts'
import { Trace } from './events/trace.ts'
import type { Footing, HostData } from './host-data.ts'
import type { PluginSide } from './host-plugins.ts'
import { createDispatcher, type Dispatcher } from './http/dispatcher.ts'
import { EventStreams } from './http/event-streams.ts'
import { createSocketEndpoint } from './http/socket-endpoint.ts'
import { ownerOf } from './manifest/names.ts'
import type { MortiseError } from './problems/mortise-error.ts'
import type { SecretMask } from './settings/secret-mask.ts'
import { Shell } from './shell/shell.ts'
import { addShellRoutes } from './shell/shell-routes.ts'

export interface ServerInputs extends Footing, HostData, PluginSide {
  readonly identify: Identify
  readonly mask: SecretMask
  readonly publicUrl: URL | undefined
  screen(request: IncomingMessage): MortiseError | undefined
}

export interface ServerSide extends Dispatcher {
  /** The host's own routes and sockets, as `GET /api/plugins`. */
  readonly routes: readonly string[]
  readonly shell: Shell
}

/** The host's own routes and sockets, behind the dispatcher. */
export async function composeServer(inputs: ServerInputs): Promise<ServerSide> {
  const { identify, publicUrl, log, teardown, accounts, supervisor, controls } = inputs
  const standIns = new StandIns()
  const shell = new Shell(inputs)
  const app = createHostApp(standIns.around(identify), log, publicUrl !== undefined)
  const routes: string[] = []
  app.addHook('onRoute', ({ method, url }) => void (method !== 'HEAD' && routes.push(`${method} ${url}`)))
  addSessionApi(app, accounts, publicUrl)
  addAccountApi(app, accounts)
  addPluginApi(app, inputs)
  addUploadApi(app, inputs.uploads, () => supervisor.list())
  addDataApi(app, controls)
  addSettingsApi(app, inputs.settings)
  addMetricsApi(app, supervisor, inputs.tallies)
  const feed = new Feed(inputs.events, (type) => inputs.whenActive(ownerOf(type)).catch(() => {}))
  const streams = new EventStreams()
  accounts.callers.watch(() => streams.recheckAccess())
  addEventsApi(app, { feed, streams, trace: new Trace(inputs.events), mask: inputs.mask })
  addLayoutApi(app, inputs.db)
  addShellRoutes(app, (id, hash) => shell.buildOf(id, hash))
  provideHostApi(inputs.services, app, standIns, (changed) => shell.watch(changed, changed))
  await app.ready()

  const tabs = createSocketEndpoint(identify, accounts.callers, (socket, user) => shell.serve(socket, user))
  const clients = createSocketEndpoint(identify, accounts.callers, (...connection) =>
    serveFeedSocket(feed, ...connection),
  )
  for (const each of [tabs, clients, streams, feed])
    teardown.add({ what: 'closing its clients', dispose: () => each.close() })
  const sockets = { '/api/shell': tabs.upgrade, '/api/events': clients.upgrade }
  routes.push(...Object.keys(sockets).map((path) => `WEBSOCKET ${path}`))
  return { ...createDispatcher({ ...inputs, app, sockets }), routes, shell }
}
