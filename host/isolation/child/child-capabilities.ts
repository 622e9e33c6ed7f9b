import type { Kysely } from 'kysely'
import type { Migration } from '../../../plugin-sdk/index.ts'
import { CurrentUser, type Services, unitOfWork } from '../../../plugin-sdk/index.ts'
import { EventsCapability } from '../../events/events.ts'
import { PluginRoutes } from '../../http/plugin-routes.ts'
import { idOf, ownerOf } from '../../manifest/names.ts'
import type { Capability, PluginScope } from '../../runtime/capability.ts'
import { Tallies } from '../../runtime/tallies.ts'
import { ServicesCapability } from '../../services/services.ts'
import { DIALECTS } from '../../storage/dialects.ts'
import { createKeyValueStore, type ValueTables } from '../../storage/key-value.ts'
import { kyselyOn } from '../../storage/kysely-on.ts'
import { runMigration } from '../../storage/run-migration.ts'
import { ScopeWork } from '../../storage/unit-of-work.ts'
import { provideDialogs } from '../../views/visitor.ts'
import type { Terms } from '../protocol.ts'
import { ServiceBridge } from '../service-bridge.ts'
import type { HostLink } from './host-link.ts'
import { HostRelay } from './host-relay.ts'
import { remoteExecutor, remoteExtensions, remoteSettings } from './remote-parts.ts'
import { remoteViews } from './remote-views.ts'
import { identifyByOrigin, serveRoutes } from './route-server.ts'
import { RemoteUsers } from './users.ts'

export interface ChildSide {
  readonly capabilities: readonly Capability[]
  migrate(migration: Migration | undefined): Promise<void>
  readonly relay: HostRelay
  takeSettings(values: object): void
}

/** The parts of `ctx` in the child: the host's own code wherever it can run here, joined to the host by the link. */
export async function composeChild(link: HostLink, terms: Terms, plugin: PluginScope): Promise<ChildSide> {
  const { peer } = link
  const { checkPayloads, trustProxy } = terms
  const users = new RemoteUsers()
  const tallies = new Tallies()
  const relay = new HostRelay(link)
  const services = new ServicesCapability({}, plugin.cleanup, () => undefined)
  const events = new EventsCapability({ services, cleanup: plugin.cleanup, tallies, checkPayloads, relay })
  const database = { ...remoteExecutor(peer), store: { dialect: DIALECTS[terms.database] } }
  const db = kyselyOn<unknown>(database.store, database)
  const routes = new PluginRoutes(plugin, { identify: identifyByOrigin, services, tallies, trustProxy })
  const views = remoteViews(link, plugin, users, { services, events })
  const { settings, take } = remoteSettings(plugin)

  services.addContextual(CurrentUser.id, (_plugin, { context }) => context?.user)
  services.addContextual(unitOfWork().id, (_plugin, { context }) =>
    new ScopeWork().viewFor(database, context === undefined),
  )
  provideDialogs(services, { valuesOf: () => [] })
  const ownServices = bridgeServices(link, terms, plugin, services, users)
  peer.serve({
    settingsChanged: take,
    usersChanged(records) {
      for (const record of records) users.userOf(record)
      routes.recheckAccess()
      views.refresh()
    },
  })
  await serveRoutes(terms.socket, users, () => routes)

  const rest: Capability = {
    attach: () => ({
      api: {
        ...{ db, settings },
        kv: createKeyValueStore(() => db as Kysely<ValueTables>),
        extensions: remoteExtensions(link, plugin),
        http: (register) => routes.add(register),
      },
      prepare: () => routes.prepare(),
      interrupt: (what) => routes.interrupt(what),
    }),
  }
  return {
    capabilities: [events, ownServices, rest, { attach: () => views }],
    migrate: (migration) => runMigration(migration, database.store, database),
    relay,
    takeSettings: take,
  }
}

/** `ctx.services`: the plugin's own are offered to the host, and all others are asked of it. */
function bridgeServices(
  link: HostLink,
  { given }: Terms,
  plugin: PluginScope,
  services: ServicesCapability,
  users: RemoteUsers,
): Capability {
  const bridge = new ServiceBridge({
    peer: link.peer as never,
    plugin,
    services,
    recordOf: (user) => users.recordOf(user),
    userOf: (record) => users.userOf(record),
  })
  services.reachOut({
    has: (id) => ownerOf(id) !== plugin.id || given.includes(id),
    lifetimeOf: (id, required) => link.ask('lifetimeOf', [id, required]),
    standIn: (id, owner) => bridge.standIn(id, owner),
  })
  return {
    attach() {
      const own = services.attach(plugin).api.services as Services
      const provide: Services['provide'] = (token, factory, options) => {
        const { dispose } = own.provide(token, factory, options)
        const key = link.nextKey()
        link.peer.tell('provide', [key, String(idOf(token)), options?.lifetime ?? 'singleton'])
        return link.registration(key, dispose)
      }
      plugin.cleanup.addStep(() => bridge.close())
      return { api: { services: { ...own, provide } } }
    },
  }
}
