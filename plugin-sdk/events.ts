import type { Registration } from './registration.ts'
import type { Schema } from './schema.ts'

/** An event's id together with its payload type. Definitions match by `id`. */
export interface EventDefinition<Payload = unknown> {
  readonly id: string
  readonly schema?: Schema<Payload>
}

/**
 * Names an event. Without a schema it is a signal, which has no payload.
 *
 * @example
 * export const CustomerCreated = defineEvent('customers.created', z.object({ name: z.string() }))
 */
export function defineEvent<Payload = void>(id: string, schema?: Schema<Payload>): EventDefinition<Payload> {
  return { id, schema }
}

/** What a handler is told beside the payload. */
export interface EventInfo {
  readonly type: string
  /** The id of the plugin that published it, or `host`. */
  readonly source: string
}

export type EventHandler<Payload> = (payload: Payload, event: EventInfo) => unknown

export interface SubscribeOptions {
  /** Higher runs earlier. Default 0; equals run in the order subscribed. */
  priority?: number
}

export interface Events {
  /** Calls every handler before it returns, and never throws because of one. */
  publish<Payload>(event: EventDefinition<Payload>, payload: NoInfer<Payload>): void
  publish(event: EventDefinition<void>): void
  publish(event: string, payload?: unknown): void
  /** Subscribes to one event, or with `'customers.*'` to a whole family. */
  on<Payload = unknown>(
    event: EventDefinition<Payload> | string,
    handler: EventHandler<Payload>,
    options?: SubscribeOptions,
  ): Registration
}
