import { copyFileSync, mkdirSync, mkdtempSync, realpathSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { InjectOptions, LightMyRequestResponse } from 'fastify'
import { pino } from 'pino'
import {
  DialogProviders,
  type Dialogs,
  type EventPattern,
  type Events,
  type PayloadOf,
  type ReceivedEvent,
  type ServiceToken,
} from '../../plugin-sdk/index.ts'
import { placePlugin } from '../authoring/place-plugin.ts'
import { snapshotOf } from '../builds/build.ts'
import type { PluginObject } from '../builds/object-plugin.ts'
import { readCandidate } from '../builds/read-candidate.ts'
import { formatProblem } from '../cli/report.ts'
import { assembleHost } from '../create-host.ts'
import { patternsFor } from '../events/core/subscribers.ts'
import type { HostOptions } from '../host.ts'
import { idOf, ownerOf } from '../manifest/names.ts'
import type { PluginList } from '../operations/plugin-list.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { error, isError, type Problem } from '../problems/problem.ts'
import { inPluginTerms } from '../runtime/plugin-problem.ts'
import { type Actor, createActor, type TestUser } from './actor.ts'
import { LeakWatch } from './leaks.ts'
import { misspeltOptions } from './misspelt-options.ts'

export interface TestHostOptions extends Pick<HostOptions, 'services' | 'timing'> {
  /** Plugins as objects, or the paths of their sources, builds or zips. */
  readonly plugins: readonly (string | URL | PluginObject)[]
  /** Values by plugin id. */
  readonly settings?: Record<string, Record<string, unknown>>
  /** Replaces some or all of the dialogs. */
  readonly dialogs?: Partial<Dialogs>
}

export interface TestHost {
  /** The aggregator, with the source `host`. */
  readonly events: Events
  /** What has been published so far, oldest first. Without a pattern, all but the host's own events. */
  recorded<const Pattern extends EventPattern>(event?: Pattern): ReceivedEvent<PayloadOf<Pattern>>[]
  /** A request by someone who is not signed in. */
  inject(request: string | InjectOptions): Promise<LightMyRequestResponse>
  /** Makes a user to act as. Default: an administrator. */
  as(user?: TestUser): Promise<Actor>
  get<T = unknown>(service: ServiceToken<T> | string): T
  /** Installs other sources or another build over a running plugin and its data. Rejects if the host refuses it. */
  upgrade(plugin: string | URL): Promise<void>
  list(): PluginList
  /** The problems since the last call. Taking them says that the test expects them. */
  takeProblems(): Problem[]
  /** Stops the host. Rejects if a plugin leaked something, or had a problem that was not taken. */
  stop(): Promise<void>
}

/**
 * Starts a real host that listens on no port and keeps nothing. Rejects if a plugin does not start.
 *
 * @example
 * const host = await createTestHost({ plugins: ['.'] })
 * onTestFinished(() => host.stop())
 */
export async function createTestHost({ plugins, settings, dialogs, ...options }: TestHostOptions): Promise<TestHost> {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'mortise-test-host-')))
  const folder = join(root, 'plugins')
  const placed = new Map<string, unknown>()
  /** Puts it in the plugins folder, in place of any other copy of that plugin. */
  const place = async (given: string | URL) => {
    const path = given instanceof URL ? fileURLToPath(given) : given
    const zipped = /\.zip$/i.test(path)
    const name = zipped ? basename(path) : (await placePlugin(path, folder)).id
    if (zipped) copyFileSync(path, join(folder, name))
    const offer = await readCandidate(join(folder, name), { folder: name, hashed: true })
    for (const [other, id] of placed)
      if (other !== name && id === offer.id && placed.delete(other)) rmSync(join(folder, other), { recursive: true })
    placed.set(name, offer.id)
    return offer
  }
  const isPath = (plugin: unknown) => typeof plugin === 'string' || plugin instanceof URL
  const recorded: ReceivedEvent<unknown>[] = []
  const problems: Problem[] = []
  const write = (line: string) => {
    const { level, problems: told, plugin, msg, err } = JSON.parse(line)
    const failure =
      level >= 50 && err && error('ERROR_LOGGED', `${msg}: ${err.message}`, 'Fix it, or expect it with takeProblems.')
    for (const problem of told ?? (failure ? [failure] : []))
      if (isError(problem) || problem.code.startsWith('DISPOSE_'))
        problems.push({ ...problem, message: `${plugin ?? 'host'}: ${problem.message}` })
  }
  const watch = new LeakWatch(root)
  const tidy = async () => {
    const leaks = await watch.end()
    return { leaks, remove: () => rmSync(root, { recursive: true, force: true }) }
  }

  const start = async () => {
    mkdirSync(folder)
    for (const plugin of plugins) if (isPath(plugin)) await place(plugin)
    const objects = [
      ...plugins.filter((plugin): plugin is PluginObject => !isPath(plugin)),
      ...(dialogs ? [replacing(dialogs)] : []),
    ]
    const given = { ...options, plugins: [folder, ...objects], data: join(root, 'data'), config: { settings } }
    const logger = pino({ level: 'debug' }, { write })
    return watch.run(() =>
      assembleHost({ ...given, logger, watch: false, checkPayloads: true }, ({ events }) =>
        events.aggregator.addOutlet({
          isHeard: () => false,
          exitFor:
            ({ info }) =>
            (payload) =>
              void recorded.push({ ...info, payload }),
        }),
      ),
    )
  }
  const assembled = await start().catch(async (thrown) => {
    ;(await tidy()).remove()
    throw thrown
  })
  const { host, plugins: parts } = assembled
  const actors: { leave(): void }[] = []
  let stopping: Promise<void> | undefined
  let administrator: Promise<Actor> | undefined

  const stop = async () => {
    const builds = parts.supervisor.runtime.instances.map(({ build }) => build).filter(snapshotOf)
    for (const actor of actors) actor.leave()
    await watch.run(host.stop)
    const { leaks, remove } = await tidy()
    const hint = 'Close it in ctx.onDispose, or pass it ctx.signal.'
    for (const { what, stack } of leaks)
      problems.push(builds.reduce(inPluginTerms, { ...error('LEAK', `${what} was left open`, hint), stack }))
    remove()
    failIfAny(problems, 'the test host did not stop cleanly')
  }
  const act = async (user: TestUser) => {
    const actor = await createActor(assembled, user, (work) => watch.run(work))
    actors.push(actor)
    return actor
  }
  const testHost: TestHost = {
    events: host.events,
    recorded: (event) =>
      recorded.filter(({ type }) =>
        event === undefined ? ownerOf(type) !== 'host' : patternsFor(type).includes(String(idOf(event))),
      ) as never,
    inject: (request) => watch.run(() => host.inject(request)),
    as(user) {
      if (user) return act(user)
      administrator ??= act({ name: 'admin', administrator: true })
      return administrator
    },
    get(service) {
      const instance = parts.supervisor.runtime.current.get(ownerOf(String(idOf(service))))
      instance?.startNow()
      return watch.run(() =>
        parts.services.createScope(instance, instance?.cleanup ?? assembled.teardown, {}).services.get(service),
      )
    },
    async upgrade(plugin) {
      const earlier = problems.length
      const { id, hash } = await place(plugin)
      await watch.run(host.rescan)
      // The log is no guide to this: a hold is only a warning, and the same refusal is logged once.
      const runs = parts.supervisor.runtime.current.get(id ?? '')?.build.hash === hash
      const listed = runs ? [] : (host.list().plugins.find((entry) => entry.id === id)?.problems ?? [])
      const logged = problems.splice(earlier)
      failIfAny(logged.length > 0 ? logged : listed, runs ? 'the upgrade caused problems' : 'the upgrade was refused')
    },
    list: host.list,
    takeProblems: () => problems.splice(0),
    stop() {
      stopping ??= stop()
      return stopping
    },
  }
  if (host.list().plugins.some(({ state }) => state === 'blocked' || state === 'failed')) {
    const found = testHost.takeProblems()
    await testHost.stop().catch(() => {})
    failIfAny(found, 'a plugin did not start')
  }
  const misspelt = misspeltOptions(parts, { services: options.services, settings })
  if (misspelt.length > 0) await testHost.stop().catch(() => {})
  failIfAny(misspelt, 'the test host was given something that it cannot use')
  return testHost
}

/**
 * Runs a test with a host, and stops it whatever happens.
 *
 * @example
 * test('greets', () => withTestHost({ plugins: ['.'] }, async (host) => {}))
 */
export async function withTestHost(options: TestHostOptions, test: (host: TestHost) => unknown): Promise<void> {
  const host = await createTestHost(options)
  try {
    await test(host)
  } catch (thrown) {
    const problems = host.takeProblems()
    await host.stop().catch(() => {})
    if (problems.length > 0 && thrown instanceof Error) {
      const message = `${thrown.message}\n\nThe host had problems too:\n\n${reportOf(problems)}`
      // Changed in place, as a test runner draws its comparison from the error's own properties.
      Reflect.set(
        thrown,
        'stack',
        thrown.stack?.replace(thrown.message, () => message),
      )
      Reflect.set(thrown, 'message', message)
    }
    throw thrown
  }
  await host.stop()
}

function replacing(dialogs: Partial<Dialogs>): PluginObject {
  return {
    manifest: { id: 'test-dialogs', version: '1.0.0' },
    activate: ({ extensions }) => extensions.add(DialogProviders, () => dialogs, { priority: Infinity }),
  }
}

function failIfAny(problems: readonly Problem[], message: string): void {
  if (problems.length > 0)
    throw new MortiseError('TEST_FAILED', `${message}:\n\n${reportOf(problems)}`, '', { problems })
}

function reportOf(problems: readonly Problem[]): string {
  const reports = problems.map((problem) =>
    [formatProblem('', problem).trimStart(), problem.code === 'LEAK' && problem.stack].filter(Boolean).join('\n'),
  )
  return [...new Set(reports)].join('\n\n')
}
