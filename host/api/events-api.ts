import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import type { Caller } from '../accounts/access.ts'
import { type Feed, type FeedClient, readPatterns } from '../events/remote/feed.ts'
import type { Trace } from '../events/trace.ts'
import type { EventStreams } from '../http/event-streams.ts'
import { MESSAGE_BYTE_LIMIT } from '../http/socket-endpoint.ts'
import type { SecretMask } from '../settings/secret-mask.ts'
import { FOR_ADMINISTRATORS, parseInput } from './host-app.ts'

export interface EventsApiDependencies {
  readonly feed: Feed
  readonly trace: Trace
  readonly streams: EventStreams
  readonly mask: SecretMask
}

type Query = { Querystring: { events?: unknown; after?: unknown; payloads?: unknown } }

const NO_HEAD = { exposeHeadRoute: false }

/** Exposed events for remote clients, and the trace and the map for administrators. */
export function addEventsApi(app: FastifyInstance, { feed, trace, streams, mask }: EventsApiDependencies): void {
  app.get<Query>('/api/events', NO_HEAD, ({ query, headers, caller }, reply) => {
    const patterns = new Set(readPatterns(query.events))
    streams.open(reply, (send) => {
      const client: FeedClient = {
        user: caller as Caller,
        patterns,
        send: ({ kind, id, json }) => send(json, { id, event: kind === 'event' ? undefined : kind }),
      }
      feed.join(client, String(headers['last-event-id'] ?? query.after ?? ''))
      return () => feed.leave(client)
    })
  })
  app.post('/api/events', { bodyLimit: MESSAGE_BYTE_LIMIT }, async ({ body, caller }) => {
    const { type, payload } = parseInput(z.strictObject({ type: z.string(), payload: z.unknown().optional() }), body)
    await feed.publish(caller as Caller, type, payload)
    return {}
  })

  app.get('/api/events/map', FOR_ADMINISTRATORS, async () => ({ events: trace.map() }))
  app.get<Query>('/api/events/trace', { ...FOR_ADMINISTRATORS, ...NO_HEAD }, ({ query }, reply) => {
    const [patterns, payloads] = [readPatterns(query.events), query.payloads === 'true']
    streams.open(reply, (send) =>
      trace.watch({
        patterns,
        payloads,
        tell: (event) =>
          send(JSON.stringify(event, (_key, value) => (typeof value === 'string' ? mask.text(value) : value))),
      }),
    )
  })
}
