import type { EventDefinition, EventInfo } from '../../../plugin-sdk/index.ts'
import type { Resume } from '../../events/core/aggregator.ts'
import { NOT_TAKEN } from '../../events/core/dispatch.ts'
import type { Route } from '../../events/core/route.ts'
import type { Subscriber } from '../../events/core/subscribers.ts'
import type { EventPort } from '../../events/event-port.ts'
import { subscribe } from '../../events/subscribe.ts'
import { Subscription } from '../../events/subscription.ts'
import { decodeFailures, encodeFailures } from '../failures.ts'
import type { Mirroring } from './parts.ts'

/** The asker keeps its own time limit, and says when it has given up. */
const NO_LIMIT_MS = 2 ** 31 - 1

/** Gives each of the child's subscriptions and responders a twin on the plugin's port, and publishes what it sends. */
export function mirrorEvents(
  { peer, plugin, ctx, registrations }: Mirroring,
  port: EventPort,
): { isHeard(type: string): boolean } {
  const declared = new Map<string, EventDefinition>()
  const pastOwnHandlers = new WeakMap<Route, Route>()
  /** What a handler in the child publishes goes on from the dispatch that called it, for echoes and the trace. */
  const deliveries = new Map<number | undefined, Resume>()
  let delivered = 0
  // By id, as the handlers that have heard it may have been replaced by the time that it gets here.
  const hasHeard = (subscriber: Subscriber) =>
    subscriber.party.id === plugin.id &&
    !subscriber.grouped &&
    !(subscriber instanceof Subscription && !subscriber.terms?.identity)
  const skippingOwn = (route: Route) => {
    let other = pastOwnHandlers.get(route)
    if (!other) {
      other = port.routeFor(route.definition)
      other.reaches = (subscriber) => !hasHeard(subscriber) && (route.reaches?.(subscriber) ?? true)
      pastOwnHandlers.set(route, other)
    }
    return other
  }

  peer.serve({
    listen(key, { pattern, priority, group, lingers }) {
      const deliver = async (payload: unknown, info: EventInfo) => {
        const number = ++delivered
        deliveries.set(number, port.aggregator.capture())
        const failures = await peer
          .call('deliver', [key, { ...info, payload }, number], { what: `the payload of ${info.type}` })
          .finally(() => deliveries.delete(number))
        if (failures?.[0]) throw decodeFailures(failures)[0]?.error
        return failures ? undefined : NOT_TAKEN
      }
      const place = { port, holder: port, table: port.aggregator.subscribers, call: 'events.on', lingers }
      const subscription = subscribe(place, pattern, deliver, { priority, group })
      registrations.set(key, { dispose: () => subscription.end(false) })
    },
    offer(key, type) {
      const registration = ctx.events.respond(type, (input, { source, signal }) =>
        peer.call('answer', [{ type, source, input, timeoutMs: NO_LIMIT_MS }], {
          signal,
          what: `the input of ${type}`,
        }),
      )
      registrations.set(key, registration)
    },
    learn(terms, hasSchema) {
      const validate = (payload: unknown) => peer.call('validate', [terms.id, payload])
      const definition = {
        ...terms,
        schema: hasSchema ? { '~standard': { version: 1, vendor: 'mortise', validate } as const } : undefined,
      }
      declared.set(terms.id, definition)
      port.declare(definition)
    },
    async publish({ type: id, version, reach, expose, payload }, heard, awaited, during) {
      const own = port.routeToPublish({ id, version, reach, expose, schema: declared.get(id)?.schema })
      const route = heard ? skippingOwn(own) : own
      const resume: Resume = deliveries.get(during) ?? ((work) => work())
      if (awaited) return encodeFailures(await resume(() => port.sendAndWait(route, payload)))
      resume(() => port.send(route, payload))
      return []
    },
    request({ type, input, timeoutMs }) {
      return ctx.events.request(type, input, { timeout: timeoutMs, signal: this.signal })
    },
  })
  return { isHeard: (id) => port.aggregator.isHeard(skippingOwn(port.routeFor(declared.get(id) ?? { id }))) }
}
