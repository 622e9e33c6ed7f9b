import type { Level } from 'pino'
import type { Plugin, PluginContext, Registration, SettingsSchema } from '../../../plugin-sdk/index.ts'
import type { Caller } from '../../accounts/access.ts'
import { snapshotOf } from '../../builds/build.ts'
import { decodeError } from '../../messages/errors.ts'
import { MortiseError } from '../../problems/mortise-error.ts'
import type { Problem } from '../../problems/problem.ts'
import type { Part, PluginScope } from '../../runtime/capability.ts'
import type { Loader } from '../../runtime/loader/load-plugin.ts'
import { activationTimeout } from '../../runtime/start-problems.ts'
import { within } from '../../runtime/within.ts'
import { ServiceBridge } from '../service-bridge.ts'
import { placeSocket } from './child-socket.ts'
import { mirrorDatabase } from './mirror-database.ts'
import { mirrorEvents } from './mirror-events.ts'
import { mirrorViews } from './mirror-views.ts'
import type { HostParts, ProcessTerms } from './parts.ts'
import { type Ending, PluginProcess } from './plugin-process.ts'
import { ProxiedRoutes } from './proxied-routes.ts'
import { UserRecords } from './user-records.ts'

export interface Mishaps {
  /** An uncaught error, after which the process goes on. */
  fault(thrown: unknown): void
  /** The process of a live instance has ended. */
  crashed(why: string, ranMs: number, output: string | undefined): void
}

/**
 * Stands in the host for a plugin that runs in a child process. What the child registers is mirrored on this
 * instance's `ctx`, so it is staged, switched and drained like any other.
 */
export class IsolatedPlugin {
  readonly #plugin: PluginScope
  readonly #parts: HostParts
  readonly #mishaps: Mishaps
  readonly #process: PluginProcess
  readonly #socket: string
  readonly #users = new UserRecords()
  #liveSince: number | undefined
  #rollBack: (() => Promise<void>) | undefined

  constructor(plugin: PluginScope, terms: ProcessTerms, parts: HostParts, mishaps: Mishaps) {
    if (!snapshotOf(plugin.build)) {
      const message = `${plugin.id} was passed in as an object, which cannot move to another process`
      throw new MortiseError(
        'ISOLATION_IMPOSSIBLE',
        message,
        'Build it into the plugins folder, or set "isolation": "none".',
      )
    }
    const socket = placeSocket(plugin.cleanup)
    const child = new PluginProcess(plugin, terms, socket, mishaps.fault)
    this.#plugin = plugin
    this.#parts = parts
    this.#mishaps = mishaps
    this.#process = child
    this.#socket = socket

    const routes = new ProxiedRoutes({
      plugin,
      socket,
      child,
      identify: parts.identify,
      users: this.#users,
      tally: parts.tallies.of(plugin.id),
    })
    parts.http.substitute(plugin, routes)
    const unwatch = parts.callers.watch(() => {
      const changes = this.#users.takeChanges()
      if (changes.length > 0) child.peer.tell('usersChanged', [changes])
    })
    plugin.cleanup.addStep(async () => {
      unwatch()
      await child.kill('its plugin was stopped')
      routes.close()
    })
    child.peer.serve({
      log(line) {
        const { level, msg, ...fields } = JSON.parse(line)
        // The logger takes an error's type from its constructor, or else from its name.
        if (fields.err?.type)
          fields.err = Object.assign(
            Object.create(null, { name: { value: fields.err.type, writable: true } }),
            fields.err,
          )
        plugin.log[level as Level]?.(fields, '%s', msg ?? '')
      },
      report: (problem) => plugin.report(problem),
      fault: (error) => mishaps.fault(decodeError(error)),
    })
  }

  readonly part: Part = {
    api: {},
    seal: () => (this.#process.ending ? Promise.reject(endedEarly(this.#process.ending)) : undefined),
    commit: () => {
      this.#liveSince = performance.now()
      void this.#process.ended.then((ending) => this.#crashed(ending))
    },
    withdraw: () => {
      const plugin = this.#plugin
      this.#liveSince = undefined
      plugin.enter()
      this.#process.peer
        .call('withdraw', [])
        .catch(() => {})
        .finally(() => plugin.leave())
    },
  }

  /** Has the child compile the build. None of its code runs until the loader is called. */
  async prepare(): Promise<Loader> {
    const { timing, storage, services, checkPayloads, trustProxy } = this.#parts
    const { id, build, log, cleanup } = this.#plugin
    const { peer } = this.#process
    const terms = {
      build,
      timing,
      checkPayloads,
      trustProxy,
      socket: this.#socket,
      logLevel: log.level,
      database: storage.kindOf(id),
      given: services.providedBy(undefined),
    }
    if (!(await within(this.#step(peer.call('prepare', [terms])), timing.activationMs, cleanup.policy.cut)))
      throw activationTimeout(timing.activationMs)
    return async (): Promise<Plugin> => {
      const { migrations, settings } = await this.#step(peer.call('load', []))
      const up = (name: string) => () => {
        this.#serveDatabase()
        return this.#step(peer.call('migrate', [name]))
      }
      return {
        settings: settings as SettingsSchema,
        migrations: Object.fromEntries(migrations.map((name) => [name, { up: up(name) }])),
        activate: (ctx) => this.#activate(ctx),
      }
    }
  }

  async #activate(ctx: PluginContext): Promise<void> {
    const { events, services, views, timing } = this.#parts
    const [plugin, child, users] = [this.#plugin, this.#process, this.#users]
    const { peer } = child
    const registrations = new Map<number, Registration>()
    const unregister = (key: number) => {
      registrations.get(key)?.dispose()
      registrations.delete(key)
    }
    const mirroring = { peer, plugin, ctx, registrations }
    const bridge = new ServiceBridge({
      peer: peer as never,
      plugin,
      services,
      recordOf: (user) => users.recordOf(user as Caller),
      userOf: (record) => users.callerOf(record),
    })
    const failViews = mirrorViews(mirroring, views.shelfOf(plugin), services, users)
    const rollBack = this.#serveDatabase()
    peer.serve({
      unregister,
      provide: (key, id, lifetime) =>
        void registrations.set(
          key,
          ctx.services.provide(id, () => bridge.standIn(id, services.asking), { lifetime }),
        ),
      watchExtensions: (key, point) =>
        void registrations.set(
          key,
          ctx.extensions.watch(point, () => peer.tell('extensionsChanged', [key])),
        ),
    })
    child.answer({
      ...mirrorEvents(mirroring, events.portOf(plugin)),
      lifetimeOf: (id, required) => services.lifetimeOf(plugin, id, required),
      contribute: (key, point, value, options) =>
        void registrations.set(key, ctx.extensions.add(point as string, value, options)),
      withdrawContribution: unregister,
      contributions: (point) => ctx.extensions.list(point as string),
    })
    ctx.settings.onChange((values) => peer.tell('settingsChanged', [values]))

    const tidied = child.ended.then(async () => {
      failViews(child.unavailable())
      await rollBack()
      await bridge.close()
    })
    plugin.cleanup.addStep(async () => {
      child.watchHeartbeat(timing.heartbeatMs)
      await within(
        peer.call('dispose', []).catch(() => {}),
        timing.waitMs,
        plugin.cleanup.policy.cut,
      )
      await child.kill('its plugin was stopped')
      await tidied
    })
    await this.#step(peer.call('activate', [ctx.settings.get()]))
    child.watchHeartbeat(timing.heartbeatMs)
  }

  #serveDatabase(): () => Promise<void> {
    this.#rollBack ??= mirrorDatabase(this.#process.peer, this.#parts.storage.databaseOf(this.#plugin))
    return this.#rollBack
  }

  /** Throws the problem that ended a step of the start, or the end of the process. */
  async #step<T>(step: Promise<T | Problem>): Promise<T> {
    const result = await step.catch((thrown) =>
      Promise.reject(this.#process.ending ? endedEarly(this.#process.ending) : thrown),
    )
    if (typeof result !== 'object' || result === null || !('severity' in result)) return result
    throw new MortiseError(result.code, result.message, result.hint, { problems: [result] })
  }

  #crashed({ why, output }: Ending): void {
    if (this.#liveSince === undefined) return
    this.#parts.events.keepFor(this.#plugin, () => this.#process.unavailable())
    this.#mishaps.crashed(why, performance.now() - this.#liveSince, output)
  }
}

function endedEarly({ why }: Ending): MortiseError {
  return new MortiseError(
    'PROCESS_ENDED',
    `its process ended while it was starting: ${why}`,
    'Fix the cause, and copy the build in again.',
  )
}
