import type { IncomingMessage } from 'node:http'
import type { Identify } from './accounts/access.ts'
import { addAccountApi } from './api/account-api.ts'
import { addDataApi } from './api/data-api.ts'
import { createHostApp } from './api/host-app.ts'
import { addPluginApi } from './api/plugin-api.ts'
import { addSessionApi } from './api/session-api.ts'
import { addSettingsApi } from './api/settings-api.ts'
import { addUploadApi } from './api/upload-api.ts'
import type { Footing, HostData } from './host-data.ts'
import type { PluginSide } from './host-plugins.ts'
import { createDispatcher, type Dispatcher } from './http/dispatcher.ts'
import { createSocketEndpoint } from './http/socket-endpoint.ts'
import type { MortiseError } from './problems/mortise-error.ts'
import { addShellRoutes } from './shell/shell-routes.ts'
import { ShellSession } from './shell/shell-session.ts'

export interface ServerInputs extends Footing, HostData, PluginSide {
  readonly identify: Identify
  readonly publicUrl: URL | undefined
  screen(request: IncomingMessage): MortiseError | undefined
}

export interface ServerSide extends Dispatcher {
  /** The host's own routes and sockets, as `GET /api/plugins`. */
  readonly routes: readonly string[]
}

/** The host's own routes and sockets, behind the dispatcher. */
export async function composeServer(inputs: ServerInputs): Promise<ServerSide> {
  const { identify, publicUrl, log, teardown, accounts, supervisor, controls } = inputs
  const app = createHostApp(identify, log, publicUrl !== undefined)
  const routes: string[] = []
  app.addHook('onRoute', ({ method, url }) => void (method !== 'HEAD' && routes.push(`${method} ${url}`)))
  addSessionApi(app, accounts, publicUrl)
  addAccountApi(app, accounts)
  addPluginApi(app, inputs)
  addUploadApi(app, inputs.uploads, () => supervisor.list())
  addDataApi(app, controls)
  addSettingsApi(app, inputs.settings)
  addShellRoutes(
    app,
    (id, hash) => supervisor.runtime.instances.find(({ build }) => build.id === id && build.hash === hash)?.build,
  )
  await app.ready()

  const shell = createSocketEndpoint(
    identify,
    accounts.callers,
    (socket, user) => new ShellSession(socket, user, inputs),
  )
  teardown.add({ what: 'closing the shell', dispose: shell.close })
  const sockets = { '/api/shell': shell.upgrade }
  routes.push(...Object.keys(sockets).map((path) => `WEBSOCKET ${path}`))
  return { ...createDispatcher({ ...inputs, app, sockets }), routes }
}
