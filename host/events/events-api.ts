import type {
  EventHandler,
  Events,
  HandlerSource,
  Registration,
  SubscribeOptions,
  Subscription as SubscriptionHandle,
} from '../../plugin-sdk/index.ts'
import { idOf, isEventPattern } from '../manifest/names.ts'
import { invalidArgument } from '../problems/arguments.ts'
import type { Adapters } from './adapters.ts'
import { buildHandler, type Workshop } from './built-handlers.ts'
import { Aggregator } from './core/aggregator.ts'
import { readDefinition } from './definitions.ts'
import { EventPort, type Holder, hold, Share } from './event-port.ts'
import type { Requests } from './requests.ts'
import { type Place, subscribe } from './subscribe.ts'
import { Subscription } from './subscription.ts'
import { nextEvent, streamEvents } from './waiting.ts'

type Handler = EventHandler<unknown>

export interface Features {
  readonly requests: Requests
  readonly adapters: Adapters
  readonly workshop: Workshop
}

/** `ctx.events`, and a view's or a child's. `holder` owns what is registered through it. */
export function createEventsApi(port: EventPort, holder: Holder, features: Features): Events {
  const { subscribers, interceptors } = port.aggregator
  const on: Place = { port, holder, table: subscribers, call: 'events.on' }
  const events: Events = {
    publish: (event: unknown, payload?: unknown) => port.publish(event, payload),
    publishAndWait: (event: unknown, payload?: unknown) => port.publishAndWait(event, payload),
    on: (event, handler, options) => handleOf(subscribe(on, event, handler as Handler, options as SubscribeOptions)),
    off: (first: unknown, handler?: unknown) => end(holder, readMatch(first, handler)),
    clear: () => void end(holder, {}),
    hasListeners: (event) => port.isHeard(event),
    next: (event, options) =>
      nextEvent({ ...on, call: 'events.next', lingers: true }, event, options as object) as never,
    stream: (event, options) => streamEvents({ ...on, call: 'events.stream' }, event, options as object) as never,
    addHandler(patterns, source, { lifetime, ...options } = {}) {
      if (!Array.isArray(patterns)) throw invalidArgument('events.addHandler', 'a list of events', patterns)
      const { handler, dispose } = buildHandler(features.workshop, source as HandlerSource<unknown>, lifetime)
      const place = { ...on, call: 'events.addHandler' }
      const all = patterns.map((event) => handleOf(subscribe(place, event, handler, options as SubscribeOptions)))
      const each = (method: keyof SubscriptionHandle) => () => {
        for (const one of all) one[method]()
        if (method === 'dispose') dispose()
      }
      return { dispose: each('dispose'), pause: each('pause'), resume: each('resume') }
    },
    adapt: (source, name, event, map) => features.adapters.add(port, holder, { source, name, event, map }),
    intercept(event, interceptor, { priority } = {}) {
      port.terms.relay?.intercepting?.()
      const place = { ...on, table: interceptors, call: 'events.intercept' }
      return handleOf(subscribe(place, event, interceptor as Handler, { priority }))
    },
    child: ({ bubble = false } = {}) => createChild(port, holder, features, bubble),
    declare(...definitions) {
      for (const definition of definitions) port.declare(readDefinition(definition, 'events.declare'))
    },
    request: (request, input, options) => features.requests.request(port.party, request, input, options) as never,
    respond: (request, answer) => features.requests.respond(port, holder, request, answer as never),
  }
  return events
}

function handleOf(subscription: Subscription): SubscriptionHandle {
  return {
    dispose: () => subscription.end(false),
    pause() {
      subscription.call = undefined
    },
    resume() {
      subscription.call = subscription.terms?.handler
    },
  }
}

interface Match {
  readonly pattern?: unknown
  readonly handler?: unknown
  readonly owner?: unknown
}

/** A mistake, such as an owner that is undefined, must not widen the match to everything. */
function readMatch(first: unknown, handler: unknown): Match {
  if (isEventPattern(idOf(first))) return { pattern: idOf(first), handler }
  const given = Object.entries(Object(first) === first ? (first as object) : {})
  const valid = ([key, value]: [string, unknown]) =>
    key === 'event' ? isEventPattern(idOf(value)) : (key === 'handler' || key === 'owner') && Object(value) === value
  if (given.length === 0 || !given.every(valid))
    throw invalidArgument('events.off', 'an event, or some of { event, handler, owner }', first)
  const { event, ...rest } = Object.fromEntries(given)
  return { ...rest, pattern: idOf(event) }
}

function end(holder: Holder, { pattern, handler, owner }: Match): number {
  let count = 0
  for (const owned of holder.owned.values()) {
    const identity =
      owned instanceof Subscription && (pattern ?? owned.pattern) === owned.pattern && owned.terms?.identity
    if (!identity || (handler && handler !== identity.handler) || (owner && owner !== identity.owner)) continue
    owned.end(false)
    count++
  }
  return count
}

/** A child is private, so it is live at once. What it passes up is staged like its parent's other events. */
function createChild(parent: EventPort, holder: Holder, features: Features, bubble: boolean): Events & Registration {
  const aggregator = new Aggregator()
  const port = new EventPort(aggregator, parent.party, { checkPayloads: parent.terms.checkPayloads })
  port.open()
  if (bubble) {
    aggregator.addOutlet({
      isHeard: ({ given, definition }) => parent.isHeard(given ?? definition),
      exitFor: (route) => (payload, awaited) => {
        const event = route.given ?? route.definition
        return awaited ? parent.publishAndWait(event, payload) : void parent.publish(event, payload)
      },
    })
  }
  const share = new Share(holder)
  const { dispose } = hold(holder, {
    lingers: true,
    end() {
      port.end('closed')
      share.end()
    },
  })
  // Responders are never private, so they are staged with the plugin.
  const respond: Events['respond'] = (request, answer) =>
    features.requests.respond(parent, share, request, answer as never)
  return { ...createEventsApi(port, port, features), respond, dispose }
}
