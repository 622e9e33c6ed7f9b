import type { IncomingMessage } from 'node:http'
import { destination, type Logger, pino } from 'pino'
import { HostStarted, HostStopping } from '../plugin-sdk/index.ts'
import type { Accounts } from './accounts/accounts.ts'
import { createIdentify, operator } from './accounts/identify.ts'
import { newSecret } from './accounts/secrets.ts'
import { removeHostFile, writeHostFile } from './api/host-file.ts'
import { pluginsRootOf } from './builds/plugins-root.ts'
import { LiveConfig } from './config/live-config.ts'
import { type Host, type HostOptions, warnOfUnknownOptions } from './host.ts'
import { createFooting, type Footing, openHostData } from './host-data.ts'
import { composePlugins, type PluginSide } from './host-plugins.ts'
import { composeServer } from './host-server.ts'
import { listen } from './http/listener.ts'
import { foreignHost, isLoopback, parsePublicUrl } from './http/origin.ts'
import { hostStopping } from './operations/waiting-room.ts'
import { keepTicksFast } from './runtime/fast-ticks.ts'
import { SecretMask } from './settings/secret-mask.ts'
import type { Shell } from './shell/shell.ts'

/**
 * Starts a host, and resolves once the first scan has been applied. A plugin that cannot run does not make
 * it reject: see `host.list()`.
 *
 * @example
 * const host = await createHost({ plugins: './plugins', data: './data', port: 4300 })
 */
export async function createHost(options: HostOptions = {}): Promise<Host> {
  keepTicksFast()
  const logger = options.logger ?? defaultLogger()
  warnOfUnknownOptions(options, logger)
  return (await assembleHost({ ...options, logger })).host
}

/** A host together with its parts, for the author's tools. */
export interface AssembledHost extends Pick<Footing, 'teardown'> {
  readonly host: Host
  readonly plugins: PluginSide
  readonly accounts: Accounts
  readonly shell: Shell
}

export interface AssemblyOptions extends HostOptions {
  /** Without `config`: a file to follow once it exists. */
  readonly awaitedConfig?: string
}

/** `beforeStart` is called before any plugin runs. */
export async function assembleHost(
  options: AssemblyOptions,
  beforeStart?: (plugins: PluginSide) => void,
): Promise<AssembledHost> {
  options.signal?.throwIfAborted()
  const mask = new SecretMask()
  for (const url of [options.database, options.nats]) mask.addUrl(url)
  const log = mask.logger(options.logger ?? defaultLogger())
  const footing = createFooting(log, options.timing)
  try {
    return await compose(options, footing, mask, beforeStart)
  } catch (thrown) {
    await footing.teardown.dispose()
    throw thrown
  }
}

function defaultLogger(): Logger {
  return pino({ level: 'warn' }, destination({ dest: 2, sync: true }))
}

/** Builds each part from those before it. They are torn down in the reverse order. */
async function compose(
  options: AssemblyOptions,
  footing: Footing,
  mask: SecretMask,
  beforeStart: ((plugins: PluginSide) => void) | undefined,
): Promise<AssembledHost> {
  const onStop = (what: string, dispose: () => unknown) => footing.teardown.add({ what, dispose })
  const root = pluginsRootOf([options.plugins ?? []].flat(), options.data)
  const publicUrl = parsePublicUrl(options.publicUrl)
  const config = new LiveConfig(options.config, options.watch ?? true, options.awaitedConfig)
  onStop('leaving the config file', () => config.close())
  const data = await openHostData(options.data, footing, options.database)

  const localToken = newSecret()
  const operators = new Map([[localToken, operator('command line')]])
  if (options.adminToken) operators.set(options.adminToken, operator('admin token'))
  const identify = createIdentify(data.accounts.callers, operators, publicUrl)
  const relay =
    options.nats === undefined
      ? undefined
      : await (await import('./cluster/nats/nats-relay.ts')).openRelay(options.nats, data.standing, footing)
  const own = composePlugins({ ...footing, ...data, relay, options, root, config, mask, identify })
  const cluster =
    data.shared &&
    (await (await import('./cluster/join-cluster.ts')).joinCluster(data.shared, { ...footing, ...data }, own))
  const plugins = cluster?.plugins ?? own
  const { supervisor, events } = plugins

  const address = options.host ?? '127.0.0.1'
  const onLoopback = options.port !== undefined && isLoopback(address)
  let stopping = false
  const screen = (request: IncomingMessage) => {
    if (stopping) return hostStopping()
    return (onLoopback ? foreignHost(request, publicUrl) : undefined) ?? cluster?.screen(request)
  }
  const server = composeServer({ ...footing, ...data, ...plugins, mask, identify, publicUrl, screen })
  let wiresUnchecked = config.current.wires?.some(({ required }) => required)
  data.standing.require(() => (wiresUnchecked ? 'its required wires have not been checked' : undefined))
  const listener = options.port === undefined ? undefined : await listen(server, address, options.port)
  if (listener) {
    data.standing.name += `:${new URL(listener.url).port || 80}`
    onStop('closing its connections', () => listener.close())
    writeHostFile(data.dataPath, { url: listener.url, token: localToken, pid: process.pid })
    onStop('removing host.json', () => removeHostFile(data.dataPath))
  }
  const setupPath = await data.accounts.setupPath()

  beforeStart?.(plugins)
  const starting = supervisor.start().then(() => cluster?.catchUp())
  onStop('stopping the plugins', async () => {
    events.host.publish(HostStopping)
    stopping = true
    listener?.stopAccepting()
    await Promise.allSettled([supervisor.stop(), starting])
  })
  const stop = () => footing.teardown.dispose()
  options.signal?.addEventListener('abort', stop)
  onStop('leaving its signal', () => options.signal?.removeEventListener('abort', stop))
  if (!options.signal?.aborted) await starting
  const routes = await server.routes()
  options.signal?.throwIfAborted()
  await plugins.wires.requireAll()
  wiresUnchecked = false
  events.host.publish(HostStarted)

  const host: Host = {
    ...plugins.controls,
    url: listener?.url,
    setupPath,
    routes,
    events: events.host,
    list: () => supervisor.list(),
    rescan: () => plugins.rescan().then(() => supervisor.list()),
    handle: server.request,
    upgrade: server.upgrade,
    inject: async (request) => (await import('light-my-request')).default(server.request, request),
    stop,
  }
  return { host, plugins, accounts: data.accounts, shell: server.shell, teardown: footing.teardown }
}
