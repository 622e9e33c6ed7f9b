import type { FastifyInstance } from 'fastify'
import type { Identify } from './accounts/access.ts'
import { addAccountApi } from './api/account-api.ts'
import { addDataApi } from './api/data-api.ts'
import { addEventsApi } from './api/events-api.ts'
import { createHostApp } from './api/host-app.ts'
import { addLayoutApi } from './api/layout-api.ts'
import { addMetricsApi } from './api/metrics-api.ts'
import { addPluginApi } from './api/plugin-api.ts'
import { addSessionApi } from './api/session-api.ts'
import { addSettingsApi } from './api/settings-api.ts'
import { addUploadApi } from './api/upload-api.ts'
import type { Feed } from './events/remote/feed.ts'
import { Trace } from './events/trace.ts'
import type { Footing, HostData } from './host-data.ts'
import type { PluginSide } from './host-plugins.ts'
import type { EventStreams } from './http/event-streams.ts'
import type { SecretMask } from './settings/secret-mask.ts'
import type { Shell } from './shell/shell.ts'
import { addShellRoutes } from './shell/shell-routes.ts'

export interface RouteInputs extends Footing, HostData, PluginSide {
  readonly identify: Identify
  readonly mask: SecretMask
  readonly publicUrl: URL | undefined
  readonly shell: Shell
  readonly feed: Feed
  readonly streams: EventStreams
}

export interface HostRoutes {
  readonly app: FastifyInstance
  /** As `GET /api/plugins`. */
  readonly names: readonly string[]
}

/** Everything that answers outside `/plugins/`, apart from sockets. */
export async function composeRoutes(inputs: RouteInputs): Promise<HostRoutes> {
  const { identify, publicUrl, log, accounts, supervisor, shell, feed, streams, mask } = inputs
  const app = createHostApp(identify, log, publicUrl !== undefined)
  const names: string[] = []
  app.addHook('onRoute', ({ method, url }) => void (method !== 'HEAD' && names.push(`${method} ${url}`)))
  addSessionApi(app, accounts, publicUrl)
  addAccountApi(app, accounts)
  addPluginApi(app, inputs)
  addUploadApi(app, inputs.uploads, () => supervisor.list())
  addDataApi(app, inputs.controls)
  addSettingsApi(app, inputs.settings)
  addMetricsApi(app, supervisor, inputs.tallies)
  addEventsApi(app, { feed, streams, trace: new Trace(inputs.events), mask })
  addLayoutApi(app, inputs.db)
  addShellRoutes(app, (id, hash) => shell.buildOf(id, hash))
  await app.ready()
  return { app, names }
}
