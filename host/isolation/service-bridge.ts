import type { ServiceScope, User } from '../../plugin-sdk/index.ts'
import { encode } from '../messages/envelopes.ts'
import type { Peer } from '../messages/peer.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { didYouMean } from '../problems/nearest.ts'
import type { PluginScope } from '../runtime/capability.ts'
import { CleanupStack } from '../runtime/cleanup-stack.ts'
import { methodsOf, REMOTE_METHODS } from '../services/methods.ts'
import type { ScopeOwner, ServicesCapability } from '../services/services.ts'
import type { ServiceAddress, ServiceCalls, UserRecord } from './protocol.ts'

export interface BridgeEnds {
  readonly peer: Peer<ServiceCalls, ServiceCalls>
  readonly plugin: PluginScope
  readonly services: ServicesCapability
  recordOf(user: User): UserRecord
  userOf(record: UserRecord): User | undefined
}

/** A scope here, as the other end knows it. */
interface Twin {
  readonly number: number
  ended: boolean
}

interface ServedScope {
  readonly cleanup: CleanupStack
  readonly services: ServiceScope
  readonly instances: Map<number, unknown>
}

/** Services across a process boundary. The same code runs at both ends, each serving the other. */
export class ServiceBridge {
  readonly #use: BridgeEnds
  readonly #twins = new WeakMap<CleanupStack, Twin>()
  readonly #served = new Map<number, ServedScope>()
  readonly #collected = new FinalizationRegistry<ServiceAddress>((address) =>
    this.#use.peer.tell('dropInstance', [address]),
  )
  #count = 0

  constructor(ends: BridgeEnds) {
    this.#use = ends
    ends.peer.serve({
      callService: (address, method, args) => this.#call(address, method, args),
      listMethods: async (address) => methodsOf(await this.#instanceAt(address)),
      dropInstance: ({ scope, instance }) => void this.#served.get(scope)?.instances.delete(instance),
      dropScope: (scope) => this.#drop(scope),
    })
  }

  /** A stand-in whose every method is async. A scope here gets a twin there, which ends with it. */
  standIn(id: string, { cleanup, context }: ScopeOwner): unknown {
    const { peer, recordOf } = this.#use
    const user = context?.user && recordOf(context.user)
    const twin = context && this.#twinOf(cleanup)
    const address = { id, instance: ++this.#count, scope: twin?.number ?? 0, user }
    const call = (method: string | undefined, args: unknown[]) => {
      const what = `an argument of ${[id, method].filter(Boolean).join('.')}`
      const result = peer.call('callService', [address, method, args], { what })
      // A call that comes after its scope makes the twin anew, and nothing else would end that one.
      return twin?.ended ? result.finally(() => peer.tell('dropScope', [twin.number])) : result
    }
    const member = (name: string) => {
      const refuse = () => {
        throw notAMethod(id, name, [])
      }
      // Whether it is a method is known only over there, so using it as a value is what gives the error here.
      return Object.assign((...args: unknown[]) => call(name, args), { toJSON: refuse, [Symbol.toPrimitive]: refuse })
    }
    // A method that was taken off the stand-in may outlive it, and both hold `call`.
    this.#collected.register(call, address)
    return new Proxy(() => {}, {
      apply: (_target, _this, args) => call(undefined, args),
      get(_target, name) {
        if (name === REMOTE_METHODS) return () => peer.call('listMethods', [address])
        return typeof name === 'symbol' || name === 'then' ? undefined : member(name)
      },
    })
  }

  /** The other end has gone. */
  async close(): Promise<void> {
    for (const scope of this.#served.keys()) await this.#drop(scope)
  }

  #twinOf(cleanup: CleanupStack): Twin {
    const known = this.#twins.get(cleanup)
    if (known) return known
    const twin = { number: ++this.#count, ended: false }
    this.#twins.set(cleanup, twin)
    cleanup.addStep(() => {
      twin.ended = true
      return this.#use.peer.call('dropScope', [twin.number]).catch(() => {})
    })
    return twin
  }

  async #drop(number: number): Promise<void> {
    const scope = this.#served.get(number)
    this.#served.delete(number)
    await scope?.cleanup.dispose()
  }

  #instanceAt({ id, instance, scope: number, user }: ServiceAddress): unknown {
    const { plugin, services, userOf } = this.#use
    let scope = this.#served.get(number)
    if (!scope) {
      const cleanup = new CleanupStack(plugin.cleanup.policy)
      const context = number === 0 ? undefined : { user: user && userOf(user) }
      scope = { cleanup, instances: new Map(), services: services.createScope(plugin, cleanup, context).services }
      this.#served.set(number, scope)
    }
    if (!scope.instances.has(instance)) scope.instances.set(instance, scope.services.get(id))
    return scope.instances.get(instance)
  }

  async #call(address: ServiceAddress, method: string | undefined, args: unknown[]): Promise<unknown> {
    const { plugin } = this.#use
    plugin.enter()
    try {
      const service = await this.#instanceAt(address)
      const member = method === undefined ? service : Reflect.get(Object(service), method)
      if (typeof member !== 'function') throw notAMethod(address.id, method, await methodsOf(service))
      const result = await Reflect.apply(member, service, args)
      if (Object(result) === result) encode(result, `what ${[address.id, method].filter(Boolean).join('.')} returned`)
      return result
    } finally {
      plugin.leave()
    }
  }
}

function notAMethod(id: string, name: string | undefined, methods: readonly string[]): MortiseError {
  const message =
    name === undefined
      ? `${id} is not a function`
      : `"${name}" of ${id} cannot cross to another process: only a method's calls can`
  return new MortiseError(
    'SERVICE_CANNOT_CROSS',
    message,
    `${didYouMean(name ?? '', methods)}Offer the value through a method, and await it.`,
  )
}
