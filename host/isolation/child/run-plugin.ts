import { pino } from 'pino'
import type { Plugin } from '../../../plugin-sdk/index.ts'
import type { Problem } from '../../problems/problem.ts'
import type { Capability } from '../../runtime/capability.ts'
import { Instance } from '../../runtime/instance.ts'
import { Watchdog } from '../../runtime/watchdog.ts'
import { deferred, within } from '../../runtime/within.ts'
import { namesInOrder } from '../../storage/migrations.ts'
import type { Terms } from '../protocol.ts'
import { composeChild } from './child-capabilities.ts'
import type { HostLink } from './host-link.ts'

/** The host keeps the time limits of the start. */
const NO_LIMIT_MS = 2 ** 30
/** For work that began after the drain, such as a request that was still on its way. */
const STRAGGLERS_MS = 1000

/** Runs an ordinary instance, which stops before it loads and before it activates, until the host says to go on. */
export async function runPlugin(
  link: HostLink,
  terms: Terms,
  onFault: (thrown: unknown) => void,
): Promise<Problem | undefined> {
  const { peer } = link
  const [compiled, mayLoad, mayActivate, loaded] = [deferred(), deferred(), deferred(), deferred<Plugin>()]
  const never = new AbortController().signal
  const capabilities: Capability[] = []
  const log = pino(
    { level: terms.logLevel, base: null, timestamp: false, formatters: { level: (level) => ({ level }) } },
    { write: (line) => peer.tell('log', [line]) },
  )
  const instance = new Instance(terms.build, [], {
    capabilities,
    log,
    timing: { ...terms.timing, activationMs: NO_LIMIT_MS, migrationMs: NO_LIMIT_MS },
    watchdog: new Watchdog(),
    cuts: { work: never, cleanup: never },
    isProven: () => false,
    makeRoomFor: () => {
      compiled.resolve()
      return mayLoad.promise
    },
    onStarting() {},
    onStartEnded() {},
    onProblem: (_instance, problem) => peer.tell('report', [problem]),
    onFault: (_instance, thrown) => onFault(thrown),
  })
  const child = await composeChild(link, terms, instance)
  const setUp = (module: Plugin) => {
    loaded.resolve(module)
    return mayActivate.promise
  }
  capabilities.push(...child.capabilities, { attach: () => ({ api: {}, setUp }) })
  instance.waitsForRoom = true
  const failed = instance.start().then((failure) => failure?.problem)

  peer.serve({
    async load() {
      mayLoad.resolve()
      const describe = ({ migrations = {}, settings }: Plugin) => ({ migrations: namesInOrder(migrations), settings })
      return Promise.race([loaded.promise.then(describe), failed as Promise<Problem>])
    },
    migrate: async (name) => child.migrate((await loaded.promise).migrations?.[name]),
    async activate(settings) {
      child.takeSettings(settings)
      mayActivate.resolve()
      const problem = await failed
      if (problem) return problem
      // Live here, but in the host its twins stay staged until the switch.
      instance.place = 'live'
      instance.tell('commit')
      instance.tell('resume')
      return undefined
    },
    withdraw() {
      child.relay.listening = false
      instance.tell('withdraw')
      return instance.drain()
    },
    async dispose() {
      if (instance.phase.is === 'started') await within(instance.drain(), STRAGGLERS_MS)
      await instance.dispose()
    },
  })
  return Promise.race([compiled.promise.then(() => undefined), failed])
}
