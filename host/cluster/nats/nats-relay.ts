import type { Logger } from 'pino'
import type { EventDefinition, HandlerFailure, Registration } from '../../../plugin-sdk/index.ts'
import type { Inlet, Interest, Relay } from '../../events/relay.ts'
import { unanswered } from '../../events/requests.ts'
import type { Footing } from '../../host-data.ts'
import { type EventEnvelope, encode, type RequestEnvelope } from '../../messages/envelopes.ts'
import type { Standing } from '../standing.ts'
import { Broker, type Link } from './broker.ts'
import { consumerNameOf, Group, pluginsBehind } from './group.ts'
import { Inbox } from './inbox.ts'
import { Outbox } from './outbox.ts'
import { RequestLine } from './request-line.ts'

const FLUSH_MS = 1000

interface Expected {
  readonly since: number | undefined
  readonly offers: Registration[]
  readonly wake: (() => void) | undefined
}

export async function openRelay(url: string, standing: Standing, { log, teardown }: Footing): Promise<Relay> {
  const broker = new Broker(url, `mortise ${standing.name} ${standing.id}`, log)
  const relay = new NatsRelay(broker, standing.id, log)
  teardown.add({ what: 'leaving NATS', dispose: () => relay.close() })
  standing.require(() => (broker.link ? undefined : 'NATS cannot be reached'))
  await broker.open()
  return relay
}

/** Carries cluster events through one JetStream stream, and requests through NATS itself. */
class NatsRelay implements Relay {
  readonly #broker: Broker
  readonly #log: Logger
  readonly #outbox: Outbox
  readonly #inbox: Inbox
  readonly #requests: RequestLine
  readonly #groups = new Map<string, Group>()
  /** Plugins that are idle or restarting: where the stream stood when they began to be, and what they may answer. */
  readonly #expected = new Map<string, Expected>()
  /** Plugins whose groups had unfinished events when this host connected. */
  #behind = new Set<string>()
  #inlet: Inlet | undefined

  constructor(broker: Broker, hostId: string, log: Logger) {
    this.#broker = broker
    this.#log = log
    this.#inbox = new Inbox(hostId, log, (envelope) => void this.#inlet?.receive(envelope))
    broker.onLink((link) => {
      const anew = this.#inbox.follow(link)
      if (anew) this.#outbox.restart()
      for (const group of this.#groups.values()) {
        if (anew) group.since = 0
        void group.run(link, this.#inbox.position ?? 0)
      }
      // It fails only with the link, and the next link asks again.
      this.#wakeThoseBehind(link).catch(() => {})
    })
    this.#outbox = new Outbox(broker, hostId)
    this.#requests = new RequestLine(
      broker,
      (envelope, signal) => this.#inlet?.answer(envelope, signal) ?? Promise.reject(unanswered(envelope.type)),
    )
  }

  connect(inlet: Inlet): void {
    this.#inlet = inlet
  }

  carries({ reach }: EventDefinition): boolean {
    return reach === 'cluster'
  }

  send(envelope: EventEnvelope, awaited: boolean): Promise<readonly HandlerFailure[]> | undefined {
    const what = `the payload of ${envelope.type}`
    return this.#outbox.add(envelope.type, this.#broker.fitting(encode(envelope, what), what), awaited)?.then(() => [])
  }

  listen(interest: Interest): Registration | undefined {
    if (interest.group === undefined) return undefined
    const name = consumerNameOf(interest)
    const group = this.#groups.get(name) ?? this.#join(name, interest)
    group.interests.add(interest)
    const endIfEmpty = () => {
      if (group.interests.size > 0 || this.#groups.get(name) !== group) return
      this.#groups.delete(name)
      group.end()
    }
    return {
      dispose() {
        group.interests.delete(interest)
        // In an upgrade the next instance joins in the same step.
        queueMicrotask(endIfEmpty)
      },
    }
  }

  offer(type: string): Registration {
    return this.#requests.offer(type)
  }

  expect(plugin: string, patterns: Iterable<string> = [], wake?: () => void): void {
    if (this.#behind.delete(plugin)) wake?.()
    const before = this.#expected.get(plugin)
    for (const offer of before?.offers.splice(0) ?? []) offer.dispose()
    const offers = [...patterns].map((pattern) => this.offer(pattern))
    if (offers.length > 0) this.#expected.set(plugin, { since: before?.since ?? this.#inbox.position, offers, wake })
    // Its groups join later in this step, and must get the event that woke it.
    else queueMicrotask(() => this.#expected.get(plugin) === before && this.#expected.delete(plugin))
  }

  request(envelope: RequestEnvelope, signal: AbortSignal): Promise<unknown> {
    return this.#requests.ask(envelope, signal)
  }

  async close(): Promise<void> {
    const unsent = await this.#outbox.flush(FLUSH_MS)
    if (unsent > 0) this.#log.error(`${unsent} cluster events were not confirmed by NATS before the host stopped`)
    await this.#broker.close()
  }

  async #wakeThoseBehind(link: Link): Promise<void> {
    this.#behind = await pluginsBehind(link)
    for (const [plugin, { wake }] of this.#expected) if (this.#behind.delete(plugin)) wake?.()
  }

  #join(name: string, interest: Interest): Group {
    const { position } = this.#inbox
    const group = new Group(interest, this.#expected.get(interest.plugin)?.since ?? position, this.#log)
    this.#groups.set(name, group)
    if (this.#broker.link) void group.run(this.#broker.link, position ?? 0)
    return group
  }
}
