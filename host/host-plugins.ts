import { CurrentUser } from '../plugin-sdk/index.ts'
import type { Identify } from './accounts/access.ts'
import { offerObject } from './builds/object-plugin.ts'
import { createOnFirstRun } from './builds/plugins-root.ts'
import { readTrustedKeys } from './builds/trusted-keys.ts'
import type { LiveConfig } from './config/live-config.ts'
import { EventsCapability } from './events/events.ts'
import type { Relay } from './events/relay.ts'
import { Wires } from './events/wires.ts'
import { ExtensionsCapability } from './extensions/extensions.ts'
import type { HostOptions } from './host.ts'
import type { Footing, HostData } from './host-data.ts'
import { HttpCapability } from './http/http.ts'
import { IsolationCapability } from './isolation/isolation.ts'
import { createControls, type PluginControls } from './operations/controls.ts'
import { createDataControls, type DataControls } from './operations/data-controls.ts'
import { Supervisor } from './operations/supervisor.ts'
import { createWaitingRoom, type WhenActive } from './operations/waiting-room.ts'
import { HOST_VERSION } from './package-info.ts'
import { catchProcessFaults } from './process-faults.ts'
import { Tallies } from './runtime/tallies.ts'
import { ServicesCapability } from './services/services.ts'
import type { SecretMask } from './settings/secret-mask.ts'
import { SettingSources } from './settings/setting-sources.ts'
import { SettingsCapability } from './settings/settings.ts'
import { SettingsDesk } from './settings/settings-desk.ts'
import { StorageCapability } from './storage/storage.ts'
import { createUploads, type Uploads } from './uploads/uploads.ts'
import { ViewsCapability } from './views/views.ts'
import { provideDialogs } from './views/visitor.ts'

export interface PluginSideInputs extends Footing, HostData {
  readonly options: HostOptions
  readonly root: string | undefined
  readonly config: LiveConfig
  readonly mask: SecretMask
  readonly identify: Identify
  readonly relay?: Relay
}

/** The plugins, the parts of their `ctx`, and the ways to operate them. */
export interface PluginSide {
  readonly supervisor: Supervisor
  readonly whenActive: WhenActive
  readonly services: ServicesCapability
  readonly events: EventsCapability
  readonly databases: StorageCapability
  readonly wires: Wires
  readonly tallies: Tallies
  readonly http: HttpCapability
  readonly views: ViewsCapability
  readonly settings: SettingsDesk
  readonly controls: PluginControls & DataControls
  readonly uploads: Uploads
  /** Applies what the config file and the plugins folder hold now. */
  rescan(): Promise<void>
}

export function composePlugins(inputs: PluginSideInputs): PluginSide {
  const { options, root, config, mask, identify, log, timing, teardown, data, storage, accounts, storedSettings } =
    inputs
  const versionOf = (id: string) => supervisor.verdictOn(id)?.build.version ?? undefined
  const services = new ServicesCapability(options.services ?? {}, teardown, versionOf)
  services.addContextual(CurrentUser.id, (_plugin, { context }) => context?.user)
  const tallies = new Tallies()
  const checkPayloads = options.checkPayloads ?? false
  const events = new EventsCapability({ services, cleanup: teardown, tallies, checkPayloads, relay: inputs.relay })
  const wires: Wires = new Wires({
    ...{ config, events, services },
    plugins: () =>
      new Map(supervisor.list().plugins.map(({ id, state }) => [id ?? '', state === 'active' || state === 'idle'])),
    whenActive: (id) => whenActive(id),
    onProblems(problems) {
      if (problems.length > 0 && supervisor.ready) log.warn({ problems }, 'a wire has a problem')
      supervisor.replan()
    },
  })
  const trustProxy = options.publicUrl !== undefined
  const http = new HttpCapability({ identify, services, tallies, trustProxy })
  accounts.callers.watch(() => http.recheckAccess())
  const extensions = new ExtensionsCapability()
  provideDialogs(services, extensions)
  const views = new ViewsCapability({ services, events })
  const sources = new SettingSources(options.env ?? {}, config, storedSettings)
  const settings = new SettingsCapability(sources, mask)
  const databases = new StorageCapability(storage, services)
  const parts = { events, services, http, views, identify, tallies, timing, checkPayloads, trustProxy }
  const isolation = new IsolationCapability(
    { ...parts, storage: databases, callers: accounts.callers },
    config,
    () => supervisor,
  )

  if (root) createOnFirstRun(root, data.ledger)
  const supervisor: Supervisor = new Supervisor({
    data,
    folder: root === undefined ? undefined : { root, watch: options.watch ?? true },
    objects: [options.plugins ?? []]
      .flat()
      .flatMap((entry, index) => (typeof entry === 'string' ? [] : offerObject(entry, index))),
    trust: options.trustedKeys === undefined ? undefined : readTrustedKeys(options.trustedKeys),
    // Settings come before storage: a build that they refuse must not stop the running one for its migrations.
    capabilities: [events, settings, databases, services, extensions, http, views, wires, isolation, tallies],
    engines: { mortise: HOST_VERSION, node: process.versions.node },
    timing,
    log,
    publish: events.host.publish,
    audit: (note) => accounts.audit.record(note),
    mask: (problem) => mask.problem(problem),
    tallies,
    standingProblems: (id) =>
      id === undefined ? [...config.problems, ...wires.problems, ...isolation.problems] : settings.problemsOf(id),
  })
  if (options.catchUncaught)
    teardown.add({ what: 'removing its handlers', dispose: catchProcessFaults(supervisor, options.onUntraced) })
  teardown.add({ what: 'stopping the scans', dispose: () => supervisor.folder?.close() })

  const whenActive = createWaitingRoom(supervisor, timing.waitMs)
  const desk = new SettingsDesk({ capability: settings, sources, stored: storedSettings, supervisor, whenActive })
  const logConfigProblems = () =>
    config.problems.length > 0 && log.warn({ problems: config.problems }, 'the config file has a problem')
  logConfigProblems()
  config.onChange(() => {
    logConfigProblems()
    void desk.apply()
  })
  supervisor.watch(() => supervisor.ready && void wires.review())
  return {
    ...{ supervisor, whenActive, services, events, wires, tallies, http, views },
    settings: desk,
    databases,
    uploads: createUploads({ ...inputs, supervisor, enabled: options.uploads ?? true }),
    controls: {
      ...createControls(supervisor, data.ledger, root),
      ...createDataControls(inputs, storedSettings, accounts.audit, supervisor),
    },
    async rescan() {
      config.reread()
      await supervisor.rescan()
      await wires.review()
    },
  }
}
