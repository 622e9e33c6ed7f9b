import { resolve } from 'node:path'
import { destination, pino } from 'pino'
import { CONFIG_FILE } from '../config/config-file.ts'
import { resolveOptions } from '../config/options.ts'
import { assembleHost } from '../create-host.ts'
import { HOST_VERSION } from '../package-info.ts'
import { DEFAULT_TIMING } from '../runtime/timing.ts'
import { formatList, printable } from './report.ts'
import { createTerminalLog } from './terminal-log.ts'

/** After this, the process ends whatever a plugin is still doing. */
const LAST_RESORT_MS = DEFAULT_TIMING.shutdownMs + 1500

export async function serve(flags: Record<string, unknown>): Promise<never> {
  const { options, configFile } = resolveOptions(flags, process.env)
  const terminal = process.stdout.isTTY ? createTerminalLog((text) => process.stdout.write(text)) : undefined
  const logger = pino(
    { level: options.logLevel, base: terminal ? null : undefined },
    terminal ?? destination({ sync: true }),
  )

  const shutdown = new AbortController()
  let status = 0
  const shutDown = (exitStatus: number) => {
    if (shutdown.signal.aborted) return
    status = exitStatus
    logger.info('stopping')
    setTimeout(() => process.exit(status), LAST_RESORT_MS)
    shutdown.abort()
  }
  // A repeated signal changes nothing: npm passes on the Ctrl-C that the terminal has already delivered.
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP'] as const) process.on(signal, () => shutDown(0))

  const { host } = await assembleHost({
    plugins: options.plugins,
    data: options.data,
    port: options.port,
    host: options.host,
    adminToken: process.env.MORTISE_ADMIN_TOKEN?.trim(),
    publicUrl: options.publicUrl,
    database: options.database,
    nats: options.nats,
    uploads: options.uploads !== 'off',
    trustedKeys: options.trustedKeys,
    config: configFile,
    awaitedConfig: CONFIG_FILE,
    env: process.env,
    logger,
    timing: {
      activationMs: options.activationTimeout,
      migrationMs: options.migrationTimeout,
      sessionMs: options.sessionHours && options.sessionHours * 3_600_000,
      drainMs: options.drainTimeout,
      disposeMs: options.disposeTimeout,
      rescanMs: options.rescanInterval,
    },
    catchUncaught: true,
    onUntraced: () => options.untracedErrors === 'shutdown' && shutDown(1),
    signal: shutdown.signal,
  }).catch((thrown) => (shutdown.signal.aborted ? process.exit(status) : Promise.reject(thrown)))

  const link = host.setupPath && new URL(host.setupPath, options.publicUrl ?? host.url).href
  if (terminal) {
    terminal.starting = false
    const lines = [
      `Mortise ${HOST_VERSION} is listening on ${host.url}`,
      `Plugins folder: ${printable(resolve(options.plugins))}`,
      ...(link ? [`Create the first administrator: ${link}`] : []),
    ]
    process.stdout.write(`\n${formatList(host.list())}\n\n${lines.join('\n')}\n\n`)
  } else {
    const plugins = host.list().plugins.map(({ id, version, folder, state }) => ({ id, version, folder, state }))
    // Where to go is printed at any log level.
    logger.child({}, { level: 'info' }).info({ url: host.url, link, plugins }, `listening on ${host.url}`)
  }

  await new Promise((stopped) => shutdown.signal.addEventListener('abort', stopped))
  await host.stop()
  return process.exit(status)
}
