import type { IncomingMessage } from 'node:http'
import { destination, type Logger, pino } from 'pino'
import { HostStarted, HostStopping } from '../plugin-sdk/index.ts'
import { newSecret } from './accounts/secrets.ts'
import { createTokenGate } from './accounts/token-gate.ts'
import { createHostApp } from './api/host-app.ts'
import { removeHostFile, writeHostFile } from './api/host-file.ts'
import { addPluginApi } from './api/plugin-api.ts'
import { offerObject } from './builds/object-plugin.ts'
import { EventsCapability } from './events/events.ts'
import { ExtensionsCapability } from './extensions/extensions.ts'
import type { Host, HostOptions } from './host.ts'
import { openHostFolders } from './host-folders.ts'
import { createDispatcher } from './http/dispatcher.ts'
import { HttpCapability } from './http/http.ts'
import { listen } from './http/listener.ts'
import { createSocketEndpoint } from './http/socket-endpoint.ts'
import { HOST_ID } from './manifest/names.ts'
import { createControls } from './operations/controls.ts'
import { Supervisor } from './operations/supervisor.ts'
import { createWaitingRoom } from './operations/waiting-room.ts'
import { HOST_VERSION } from './package-info.ts'
import { MortiseError } from './problems/mortise-error.ts'
import type { Problem } from './problems/problem.ts'
import { catchProcessFaults } from './process-faults.ts'
import { CleanupStack } from './runtime/cleanup-stack.ts'
import { DEFAULT_TIMING, type Timing } from './runtime/timing.ts'
import { ServicesCapability } from './services/services.ts'
import { addShellRoutes } from './shell/shell-routes.ts'
import { ShellSession } from './shell/shell-session.ts'
import { ViewsCapability } from './views/views.ts'

/**
 * Starts a host, and resolves once the first scan has been applied. A plugin that cannot run does not make
 * it reject: see `host.list()`.
 *
 * @example
 * const host = await createHost({ plugins: './plugins', data: './data', port: 4300 })
 */
export async function createHost(options: HostOptions = {}): Promise<Host> {
  options.signal?.throwIfAborted()
  const log = options.logger ?? pino({ level: 'warn' }, destination({ dest: 2, sync: true }))
  const given = Object.entries(options.timing ?? {}).filter(([, ms]) => ms !== undefined)
  const timing: Timing = { ...DEFAULT_TIMING, ...Object.fromEntries(given) }
  const report = (problem: Problem) => log.error({ problems: [problem] }, 'the host has a problem')
  const teardown = new CleanupStack({ limitMs: 2 * timing.shutdownMs, cut: new AbortController().signal, report })
  try {
    return await compose(options, { log, timing, teardown })
  } catch (thrown) {
    await teardown.dispose()
    throw thrown
  }
}

/** Builds each part from those before it. They are torn down in the reverse order. */
async function compose(
  options: HostOptions,
  { log, timing, teardown }: { log: Logger; timing: Timing; teardown: CleanupStack },
): Promise<Host> {
  const onStop = (what: string, dispose: () => unknown) => teardown.add({ what, dispose })
  const { pluginsPath, dataPath, data, close } = openHostFolders(options)
  onStop('closing the data folder', close)

  const localToken = newSecret()
  const gate = createTokenGate([localToken, ...(options.adminToken ? [options.adminToken] : [])])
  const { identify } = gate

  const services = new ServicesCapability(
    options.services ?? {},
    teardown,
    (id): string | undefined => supervisor.verdictOn(id)?.build.version ?? undefined,
  )
  const events = new EventsCapability({ id: HOST_ID, enter() {}, leave() {}, report: teardown.policy.report })
  const http = new HttpCapability({ identify, services, trustProxy: false })
  const views = new ViewsCapability({ services, events })
  const supervisor: Supervisor = new Supervisor({
    data,
    folder: pluginsPath === undefined ? undefined : { root: pluginsPath, watch: options.watch ?? true },
    objects: [options.plugins ?? []]
      .flat()
      .flatMap((entry, index) => (typeof entry === 'string' ? [] : offerObject(entry, index))),
    capabilities: [events, services, new ExtensionsCapability(), http, views],
    engines: { mortise: HOST_VERSION, node: process.versions.node },
    timing,
    log,
    publish: events.host.publish,
  })
  if (options.catchUncaught) onStop('removing its handlers', catchProcessFaults(supervisor, options.onUntraced))
  onStop('stopping the scans', () => supervisor.folder?.close())
  const controls = createControls(supervisor, data.ledger, pluginsPath)
  const whenActive = createWaitingRoom(supervisor, timing.waitMs)

  const app = createHostApp(identify, log, false)
  gate.routes(app)
  addPluginApi(app, supervisor, controls)
  addShellRoutes(
    app,
    (id, hash) => supervisor.runtime.instances.find(({ build }) => build.id === id && build.hash === hash)?.build,
  )
  await app.ready()
  const shell = createSocketEndpoint(
    identify,
    (socket, user) => new ShellSession(socket, user, { supervisor, views, whenActive }),
  )
  onStop('closing the shell', shell.close)

  let stopping = false
  const screen = (_request: IncomingMessage) =>
    stopping
      ? new MortiseError('HOST_STOPPING', 'the host is stopping', 'Try again shortly.', { statusCode: 503 })
      : undefined
  const dispatcher = createDispatcher({ http, app, sockets: { '/api/shell': shell.upgrade }, whenActive, screen })
  const listener =
    options.port === undefined ? undefined : await listen(dispatcher, options.host ?? '127.0.0.1', options.port)
  if (listener) {
    onStop('closing its connections', () => listener.close())
    writeHostFile(dataPath, { url: listener.url, token: localToken, pid: process.pid })
    onStop('removing host.json', () => removeHostFile(dataPath))
  }

  const starting = supervisor.start()
  onStop('stopping the plugins', async () => {
    events.host.publish(HostStopping)
    stopping = true
    listener?.stopAccepting()
    await Promise.allSettled([supervisor.stop(), starting])
  })
  const stop = () => teardown.dispose()
  options.signal?.addEventListener('abort', stop)
  onStop('leaving its signal', () => options.signal?.removeEventListener('abort', stop))
  if (!options.signal?.aborted) await starting
  options.signal?.throwIfAborted()
  events.host.publish(HostStarted)

  return {
    ...controls,
    url: listener?.url,
    signInPath: gate.signInPath,
    events: events.host,
    list: () => supervisor.list(),
    rescan: () => supervisor.rescan().then(() => supervisor.list()),
    handle: dispatcher.request,
    upgrade: dispatcher.upgrade,
    inject: async (request) => (await import('light-my-request')).inject(dispatcher.request, request),
    stop,
  }
}
