import type { IncomingMessage } from 'node:http'
import type { Footing, HostData, SharedDatabase } from '../host-data.ts'
import type { PluginSide } from '../host-plugins.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { addressOf } from './cluster-file.ts'
import type { SharedReport } from './membership.ts'
import { OrderBook } from './order-book.ts'
import { OrderFollower } from './order-follower.ts'
import { pluginReports } from './plugin-reports.ts'
import { shareControls } from './shared-controls.ts'
import { SharedData } from './shared-data.ts'
import { shareUploads } from './shared-uploads.ts'

const REPORT_DELAY_MS = 50
const RETRY_MS = 2000
const PLUGIN_PATH = /^\/plugins\/([^/?#]+)/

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
  const book = new OrderBook(inputs.db, membership)
  const follower = new OrderFollower(book, inputs, plugins, addressOf(storage.server.url))
  const sharing = { own: plugins, book, follower, report: membership.report }
  const uploads = shareUploads(sharing, accounts.audit)
  storage.beforeMigration = async (id) => {
    await uploads.beforeMigration(id)
    await data.letOthersStop(id)
  }
  inputs.standing.require(() => (follower.caughtUp ? undefined : 'it is catching up with the other hosts'))

  const reports = (): SharedReport[] => {
    const active = supervisor.runtime.instances.filter(({ wasActive, stopped }) => wasActive && !stopped)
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

  await follower.prepare()
  await membership.follow('accounts', () => accounts.callers.refresh())
  await membership.follow('settings', async () => {
    await storedSettings.load()
    // Running plugins are told at once. Builds that are tried again may take a while.
    void plugins.settings.apply()
  })
  await membership.follow('data', () => data.refresh())
  await membership.join(accounts.setupDigest, reports)

  return {
    plugins: { ...plugins, uploads, controls: shareControls(sharing) },
    // A database that goes away just now is no reason to give up: the next beat tries again.
    catchUp: () =>
      membership
        .follow('plugins', () => follower.catchUp())
        .then(membership.report)
        .catch(() => {}),
    screen({ url = '' }) {
      const id = PLUGIN_PATH.exec(url)?.[1]
      if (id === undefined || !follower.owes(id)) return id === undefined ? id : data.refusalFor(id)
      const message = `this host is catching up with changes to ${id}`
      return new MortiseError('HOST_CATCHING_UP', message, 'Try again shortly.', { statusCode: 503 })
    },
  }
}
