import type { Schema } from './schema.ts'

export interface EventOptions<Payload> {
  /** Raise it when the payload changes in a way that needs a reader. Default 1. */
  readonly version?: number
  /** For each older version, how to turn its payload into this one's. */
  readonly readers?: Readonly<Record<number, (older: never) => Payload>>
  /** The permissions that remote clients need to hear it and to publish it. Without one, they cannot. */
  readonly expose?: { readonly subscribe?: string; readonly publish?: string }
  /** `cluster` takes it to every host's handlers. Default `local`. */
  readonly reach?: 'local' | 'cluster'
}

/** An event's id together with its payload type. Definitions match by `id`. */
export interface EventDefinition<Payload = unknown> extends EventOptions<Payload> {
  readonly id: string
  readonly schema?: Schema<Payload>
}

/**
 * Names an event. Without a schema it is a signal, which has no payload.
 *
 * @example
 * export const CustomerCreated = defineEvent('customers.created', z.object({ name: z.string() }))
 */
export function defineEvent<Payload = void>(
  id: string,
  schema?: Schema<Payload>,
  options?: EventOptions<NoInfer<Payload>>,
): EventDefinition<Payload> {
  return { id, schema, ...options }
}

/** A pattern such as `customers.*`, with the members that are known. It hears the others too. */
export interface EventFamily<Payload = unknown> {
  readonly id: string
  readonly members: readonly EventDefinition<Payload>[]
}

/**
 * @example
 * export const CustomerEvents = defineFamily('customers.*', [CustomerCreated, CustomerDeleted])
 */
export function defineFamily<Member extends EventDefinition>(
  id: `${string}*`,
  members: readonly Member[],
): EventFamily<PayloadOf<Member>> {
  return { id, members: members as readonly EventDefinition<never>[] }
}

/**
 * Payload types by event id. Add to it, and bare ids and families such as `'customers.*'` are typed too.
 *
 * @example
 * declare module 'mortise/plugin-sdk' {
 *   interface KnownEvents { 'customers.created': Customer }
 * }
 */
// biome-ignore lint/suspicious/noEmptyInterface: plugins add its members
export interface KnownEvents {}

/** What can be subscribed to: a definition, a family, or the id of either. */
export type EventPattern = EventDefinition | EventFamily | string

type Known<Id> = [Id & keyof KnownEvents] extends [never] ? unknown : KnownEvents[Id & keyof KnownEvents]

export type PayloadOf<Pattern> = Pattern extends `${infer Prefix}.*`
  ? Known<Extract<keyof KnownEvents, `${Prefix}.${string}`>>
  : Pattern extends string
    ? Known<string extends Pattern ? never : Pattern>
    : Pattern extends EventFamily<infer Payload>
      ? Payload
      : Pattern extends EventDefinition<infer Payload>
        ? Payload
        : unknown

/** A request's id together with the types of what is asked and what is answered. */
export interface RequestDefinition<Input = unknown, Output = unknown> {
  readonly id: string
  readonly input?: Schema<Input>
  readonly output?: Schema<Output>
  /** In milliseconds. Default 10,000. */
  readonly timeout?: number
}

/**
 * @example
 * export const Quote = defineRequest('pricing.quote', { input: z.string(), output: z.number() })
 */
export function defineRequest<Input = void, Output = void>(
  id: string,
  options?: Omit<RequestDefinition<Input, Output>, 'id'>,
): RequestDefinition<Input, Output> {
  return { id, ...options }
}
