import type { IncomingMessage } from 'node:http'
import type { Footing, HostData, SharedDatabase } from '../host-data.ts'
import type { PluginSide } from '../host-plugins.ts'
import type { MortiseError } from '../problems/mortise-error.ts'
import { addressOf, writeClusterFile } from './cluster-file.ts'
import type { SharedReport } from './membership.ts'
import { pluginReports } from './plugin-reports.ts'
import { SharedData } from './shared-data.ts'

const REPORT_DELAY_MS = 50
const RETRY_MS = 2000

export interface Cluster {
  /** The plugin side, with controls that reach every host. */
  readonly plugins: PluginSide
  /** Carries out what was ordered while this host was away. Call it once the first scan has been applied. */
  catchUp(): Promise<void>
  screen(request: IncomingMessage): MortiseError | undefined
}

/** Has this host follow what the others change in the database. Call it before any plugin starts. */
export async function joinCluster(
  { membership, storage }: SharedDatabase,
  inputs: Footing & HostData,
  plugins: PluginSide,
): Promise<Cluster> {
  const { accounts, storedSettings, teardown } = inputs
  const { supervisor } = plugins
  const data = new SharedData(storage, membership, supervisor)

  const reports = (): SharedReport[] => {
    const active = supervisor.runtime.instances.filter(({ wasActive }) => wasActive)
    const using = new Map(active.map(({ id, build }) => [id, build.hash]))
    return pluginReports(supervisor).map((report) => ({ ...report, using: using.get(report.id) }))
  }
  let reporting: NodeJS.Timeout | undefined
  supervisor.watch(() => {
    reporting ??= setTimeout(() => {
      reporting = undefined
      membership.reportSoon()
    }, REPORT_DELAY_MS).unref()
  })
  const retrying = setInterval(() => data.retryStranded(), RETRY_MS).unref()
  teardown.add({
    what: 'leaving the other hosts',
    dispose() {
      clearInterval(retrying)
      clearTimeout(reporting)
      return membership.leave()
    },
  })
  storage.server.watch(() => void accounts.audit.flush())

  writeClusterFile(inputs.dataPath, { database: addressOf(storage.server.url), obeyed: [] })
  await membership.follow('accounts', () => accounts.callers.refresh())
  await membership.follow('settings', async () => {
    await storedSettings.load()
    // Running plugins are told at once. Builds that are tried again may take a while.
    void plugins.settings.apply()
  })
  await membership.follow('data', () => data.refresh())
  await membership.join(accounts.setupDigest, reports)

  return {
    plugins,
    catchUp: async () => {},
    screen: ({ url = '' }) => data.refusalFor(/^\/plugins\/([^/?#]+)/.exec(url)?.[1] ?? ''),
  }
}
