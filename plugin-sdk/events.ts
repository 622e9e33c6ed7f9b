import type { EventDefinition, EventPattern, PayloadOf, RequestDefinition } from './event-definitions.ts'
import type { Registration } from './registration.ts'
import type { ServiceScope } from './services.ts'

/** What a handler is told beside the payload. */
export interface EventInfo {
  readonly type: string
  /** The id of the plugin that published it, `host`, or `(remote)` for a remote client. */
  readonly source: string
  /** The version of the publisher's definition, if it gives one. */
  readonly version?: number
  /** Who published it, if a remote client did. */
  readonly user?: { readonly id: string; readonly name: string }
}

export type EventHandler<Payload> = (payload: Payload, event: EventInfo) => unknown

export interface ReceivedEvent<Payload> extends EventInfo {
  readonly payload: Payload
}

export interface ListenOptions<Payload> {
  /** Only the events that pass are heard. */
  filter?: (payload: Payload, event: EventInfo) => boolean
  /** Ends the subscription when it aborts. */
  signal?: AbortSignal
}

export interface SubscribeOptions<Payload = unknown> extends ListenOptions<Payload> {
  /** Higher runs earlier. Default 0; equals run in the order subscribed. */
  priority?: number
  once?: boolean
  /** Any object, by which `off` can find the subscription. */
  owner?: object
  /** Ends when `owner` is collected. The handler may refer to the owner without keeping it alive. */
  weak?: boolean
  /** Milliseconds. An event starts a period, and the latest one is heard when the period ends. */
  coalesce?: number
  /** For an event with `reach: 'cluster'`: one host of all that join this group handles each, at least once. */
  group?: string
}

export interface Subscription extends Registration {
  /** Events that come before `resume` are not heard, then or later. */
  pause(): void
  resume(): void
}

export interface HandlerFailure {
  readonly plugin: string
  readonly error: unknown
}

/** What awilix builds for `addHandler`. Its `dispose`, if it has one, is called when it is done with. */
export interface HandlerObject<Payload> {
  handle(payload: Payload, event: EventInfo): unknown
  dispose?(): unknown
}

export type HandlerSource<Payload> =
  | (new (
      services: ServiceScope,
    ) => HandlerObject<Payload>)
  | ((services: ServiceScope) => HandlerObject<Payload> | EventHandler<Payload>)

export type EventSourceLike =
  | Pick<EventTarget, 'addEventListener' | 'removeEventListener'>
  | { on(name: never, listener: never): unknown; removeListener(name: never, listener: never): unknown }

/** A signal needs no payload. */
export type PayloadArgument<Payload> = undefined extends Payload ? [payload?: Payload] : [payload: Payload]

export interface Events {
  /** Calls every handler before it returns, and never throws because of one. */
  publish<const Event extends EventDefinition | string>(
    event: Event,
    ...payload: PayloadArgument<PayloadOf<Event>>
  ): void
  /** Resolves when every handler has finished, with the failures of those that threw or rejected. */
  publishAndWait<const Event extends EventDefinition | string>(
    event: Event,
    ...payload: PayloadArgument<PayloadOf<Event>>
  ): Promise<HandlerFailure[]>
  /** Subscribes to one event, or with `'customers.*'` to a whole family. */
  on<const Pattern extends EventPattern>(
    event: Pattern,
    handler: EventHandler<PayloadOf<Pattern>>,
    options?: SubscribeOptions<PayloadOf<Pattern>>,
  ): Subscription
  /** Ends this plugin's subscriptions that match all that is given. Returns how many there were. */
  off(event: EventPattern, handler?: EventHandler<never>): number
  off(match: { event?: EventPattern; handler?: EventHandler<never>; owner?: object }): number
  /** Ends all of this plugin's subscriptions. */
  clear(): void
  /** Whether publishing it now could reach anyone. */
  hasListeners(event: EventDefinition | string): boolean
  /** Rejects if `timeout` milliseconds pass or `signal` aborts. If the plugin stops first, it never settles. */
  next<const Pattern extends EventPattern>(
    event: Pattern,
    options?: ListenOptions<PayloadOf<Pattern>> & { timeout?: number },
  ): Promise<ReceivedEvent<PayloadOf<Pattern>>>
  /**
   * For `for await`. Up to `limit` events (default 1,000) wait for the loop; one more makes it throw, or with
   * `overflow: 'drop-oldest'` pushes the oldest out. The loop ends when the subscription does.
   */
  stream<const Pattern extends EventPattern>(
    event: Pattern,
    options?: ListenOptions<PayloadOf<Pattern>> & { limit?: number; overflow?: 'throw' | 'drop-oldest' },
  ): AsyncIterableIterator<ReceivedEvent<PayloadOf<Pattern>>>
  /**
   * Has awilix build a class or factory, and subscribes it. It is built now, or with `lifetime: 'scoped'`
   * for each event, in a scope of its own.
   *
   * @example
   * ctx.events.addHandler([CustomerCreated], WelcomeMailer)
   */
  addHandler<const Pattern extends EventPattern>(
    events: readonly Pattern[],
    source: HandlerSource<PayloadOf<Pattern>>,
    options?: SubscribeOptions<PayloadOf<Pattern>> & { lifetime?: 'singleton' | 'scoped' },
  ): Subscription
  /** Publishes what an emitter or target emits. The payload is the first argument or the `detail`, unless `map` makes it. */
  adapt<const Event extends EventDefinition | string>(
    source: EventSourceLike,
    name: string | symbol,
    event: Event,
    map?: (...emitted: never[]) => PayloadOf<Event>,
  ): Registration
  /** Runs before any handler. If it returns `false`, nobody hears the event. */
  intercept<const Pattern extends EventPattern>(
    event: Pattern,
    interceptor: EventHandler<PayloadOf<Pattern>>,
    options?: { priority?: number },
  ): Subscription
  /** An aggregator of its own, whose events stay in it, or with `bubble` go on to this one. */
  child(options?: { bubble?: boolean }): Events & Registration
  /** Makes definitions known ahead of their use: to remote publishers, to wires, and to `publish` with a bare id. */
  declare(...events: EventDefinition[]): void
  /** Asks one of the plugins that answer, taking turns. Rejects if none does, or not in time. */
  request<Input = unknown, Output = unknown>(
    request: RequestDefinition<Input, Output> | string,
    input: NoInfer<Input>,
    options?: { timeout?: number; signal?: AbortSignal },
  ): Promise<Output>
  /** `signal` aborts when the asker has stopped waiting. */
  respond<Input = unknown, Output = unknown>(
    request: RequestDefinition<Input, Output> | string,
    answer: (input: Input, asked: EventInfo & { signal: AbortSignal }) => NoInfer<Output> | Promise<NoInfer<Output>>,
  ): Registration
}
