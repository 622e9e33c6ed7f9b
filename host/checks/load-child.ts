// The process that `mortise check --load` starts. It is given one LoadRequest, and answers with the plugin list.
import { pino } from 'pino'
import { createHost } from '../create-host.ts'
import type { HostOptions } from '../host.ts'
import type { PluginList } from '../operations/plugin-list.ts'

export interface LoadRequest {
  readonly plugins: string
  readonly data: string
  readonly config: HostOptions['config']
  readonly activationMs: number | undefined
  readonly migrationMs: number | undefined
}

export type LoadMessage = 'alive' | PluginList

const tell = (message: LoadMessage) => new Promise((sent) => process.send?.(message, sent))

async function load({ plugins, data, config, ...timing }: LoadRequest): Promise<void> {
  const host = await createHost({
    ...{ plugins, data, config, timing },
    env: process.env,
    watch: false,
    catchUncaught: true,
    logger: pino({ level: 'silent' }),
  })
  // A request starts a lazy plugin. A stranger's is turned away before it reaches any handler.
  for (const { id, state } of host.list().plugins)
    if (state === 'idle') await host.inject(`/plugins/${id}/.mortise-check`)
  await tell(await host.rescan())
  await host.stop()
  process.exit(0)
}

setInterval(() => tell('alive'), 500)
process.on('disconnect', () => process.exit(1))
process.once('message', (request: LoadRequest) =>
  load(request).catch((thrown) => {
    console.error(String(thrown))
    process.exit(1)
  }),
)
