import type { Registration } from '../../plugin-sdk/index.ts'
import { invalidArgument, requireFunction } from '../problems/arguments.ts'
import { problemFromThrown } from '../problems/thrown.ts'
import { readDefinition } from './definitions.ts'
import { type EventPort, type Holder, hold } from './event-port.ts'

type Listener = (...emitted: unknown[]) => void
type Method = (name: unknown, listener: Listener) => unknown

export interface Adaptation {
  readonly source: unknown
  readonly name: string | symbol
  readonly event: unknown
  readonly map: ((...emitted: never[]) => unknown) | undefined
}

/** Turns emitters' and targets' events into the aggregator's. */
export class Adapters {
  /** Who adapts each source. During an upgrade two instances do, and only one may speak. */
  readonly #bySource = new WeakMap<object, Set<{ readonly port: EventPort; readonly key: string }>>()

  add(port: EventPort, holder: Holder, { source, name, event, map }: Adaptation): Registration {
    const { on, removeListener, addEventListener, removeEventListener } = Object(source) as Record<string, Method>
    const [listen, unlisten] = on && removeListener ? [on, removeListener] : [addEventListener, removeEventListener]
    if (!listen || !unlisten) throw invalidArgument('events.adapt', 'an EventEmitter or an EventTarget', source)
    if (map !== undefined) requireFunction(map, 'events.adapt')
    const definition = readDefinition(event, 'events.adapt')
    if (typeof event !== 'string') port.declare(definition)

    const self = { port, key: `${port.party.id} ${String(name)} ${definition.id}` }
    const all = this.#bySource.get(source as object) ?? new Set()
    this.#bySource.set(source as object, all.add(self))
    const listener: Listener = (...emitted) => {
      const peers = [...all].filter(({ key }) => key === self.key).map((peer) => peer.port)
      if ((peers.findLast(({ state }) => state !== 'staged') ?? peers[0]) !== port) return
      const [first] = emitted
      try {
        port.publish(event, map ? map(...(emitted as never[])) : first instanceof CustomEvent ? first.detail : first)
      } catch (thrown) {
        const doing = `adapting "${String(name)}" into ${definition.id} failed`
        port.party.report(
          problemFromThrown(thrown, 'HANDLER_FAILED', doing, 'Fix the function that makes the payload.'),
        )
      }
    }
    listen.call(source, name, listener)
    return hold(holder, {
      lingers: true,
      end() {
        all.delete(self)
        unlisten.call(source, name, listener)
      },
    })
  }
}
