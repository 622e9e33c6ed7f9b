import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import type { InjectOptions, LightMyRequestResponse } from 'fastify'
import type { Logger } from 'pino'
import type { Events } from '../plugin-sdk/index.ts'
import type { PluginObject } from './builds/object-plugin.ts'
import type { Config } from './config/config-file.ts'
import type { PluginControls } from './operations/controls.ts'
import type { DataControls } from './operations/data-controls.ts'
import type { PluginList } from './operations/plugin-list.ts'
import { didYouMean } from './problems/nearest.ts'
import { warning } from './problems/problem.ts'
import { DEFAULT_TIMING, type Timing } from './runtime/timing.ts'

export interface HostOptions {
  /** A plugins folder, plugins as objects, or a list with both (and at most one folder). */
  readonly plugins?: string | readonly (string | PluginObject)[]
  /** The data folder. Without one the host uses a temporary folder, and deletes it when it stops. */
  readonly data?: string
  /** Listens on this port; 0 picks a free one. Without it the host does not listen. */
  readonly port?: number
  /** The address to listen on. Default 127.0.0.1. */
  readonly host?: string
  /** Services for every plugin, by ids such as `host.mailer`. A function is a factory; anything else is the instance. */
  readonly services?: Readonly<Record<string, unknown>>
  /** A bearer token with an administrator's rights. */
  readonly adminToken?: string
  /** The address that people use, such as `https://example.com`, when the host is behind one proxy. */
  readonly publicUrl?: string
  /** A PostgreSQL URL. Hosts that share it share their accounts, settings and plugins' data. */
  readonly database?: string
  /** A NATS URL. Hosts that share it share cluster events and requests. */
  readonly nats?: string
  /** Whether administrators may upload plugins. Default true. */
  readonly uploads?: boolean
  /** A file of Ed25519 public keys. With it, only folder plugins that one of them has signed run. */
  readonly trustedKeys?: string
  /** A config file to follow, or its contents. Only the keys that have no option here are used. */
  readonly config?: string | Pick<Config, 'settings' | 'wires' | 'isolation'>
  /** Where to look for `MORTISE_SETTINGS__*` variables, such as `process.env`. */
  readonly env?: NodeJS.ProcessEnv
  /** Whether to follow changes to the plugins folder and the config file. Default true. */
  readonly watch?: boolean
  /** Checks every event and request against its schema, not only those from other processes. */
  readonly checkPayloads?: boolean
  /** Default: warnings and errors, as JSON on standard error. */
  readonly logger?: Logger
  readonly timing?: Partial<Timing>
  /** Installs process-wide handlers that trace uncaught errors to plugins, and keep the process going. */
  readonly catchUncaught?: boolean
  /** With `catchUncaught`, hears of each error that could not be traced to a plugin. */
  readonly onUntraced?: (thrown: unknown) => void
  /** Stops the host when it aborts, even one that is still starting. */
  readonly signal?: AbortSignal
}

const OPTIONS: Record<keyof HostOptions, true> = {
  ...{ plugins: true, data: true, port: true, host: true, services: true, adminToken: true, publicUrl: true },
  ...{ database: true, nats: true, uploads: true, trustedKeys: true, config: true, env: true, watch: true },
  ...{ checkPayloads: true, logger: true, timing: true, catchUncaught: true, onUntraced: true, signal: true },
}

/** A misspelt `data` would otherwise put everything in a folder that is deleted when the host stops. */
export function warnOfUnknownOptions(options: HostOptions, log: Logger): void {
  const groups = [
    ['', options, OPTIONS],
    ['timing.', options.timing ?? {}, DEFAULT_TIMING],
  ] as const
  const problems = groups.flatMap(([prefix, given, known]) =>
    Object.keys(given)
      .filter((key) => !Object.hasOwn(known, key))
      .map((key) => {
        const hint = `${didYouMean(key, Object.keys(known))}As it is, it is ignored.`
        return warning('USAGE', `createHost has no option "${prefix}${key}"`, hint)
      }),
  )
  if (problems.length > 0) log.warn({ problems }, 'the host was given an unknown option')
}

export interface Host extends PluginControls, DataControls {
  /** Set if the host listens. */
  readonly url: string | undefined
  /** The one-time path that creates the first administrator. Set if there was none when the host started. */
  readonly setupPath: string | undefined
  /** The host's own routes, as `GET /api/plugins`, for a server or proxy that passes on only those and `/plugins/`. */
  readonly routes: readonly string[]
  /** The aggregator, with the source `host`. */
  readonly events: Events
  /** What `GET /api/plugins` answers. */
  list(): PluginList
  /** Applies what is in the folder now. */
  rescan(): Promise<PluginList>
  /** Answers a request that came to a server of your own. */
  handle(request: IncomingMessage, response: ServerResponse): void
  /** The same, for that server's `upgrade` event. */
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void
  /** Makes a request without a socket. */
  inject(request: string | InjectOptions): Promise<LightMyRequestResponse>
  /** Drains and disposes every plugin. Safe to call twice. */
  stop(): Promise<void>
}
