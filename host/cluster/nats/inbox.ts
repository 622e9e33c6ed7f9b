import type { JsMsg } from '@nats-io/jetstream'
import type { Logger } from 'pino'
import { isEventId } from '../../manifest/names.ts'
import { decode, type EventEnvelope } from '../../messages/envelopes.ts'
import { type Link, STREAM } from './broker.ts'
import { ORIGIN_HEADER } from './outbox.ts'

const MOST_ORIGINS = 10_000

/** Gives nothing for a message that no host wrote. */
export function envelopeIn(message: JsMsg): EventEnvelope | undefined {
  try {
    const envelope = decode<EventEnvelope>(message.data)
    return isEventId(envelope.type) ? envelope : undefined
  } catch {
    return undefined
  }
}

/** Reads the stream from where it left off, and passes on each other host's events once and in their order. */
export class Inbox {
  /** The last message read. Unset until the stream has first been seen. */
  position: number | undefined
  readonly #hostId: string
  readonly #log: Logger
  readonly #receive: (envelope: EventEnvelope) => void
  /** For each host, the number of its last event. */
  readonly #origins = new Map<string, number>()
  #created: number | undefined

  constructor(hostId: string, log: Logger, receive: (envelope: EventEnvelope) => void) {
    this.#hostId = hostId
    this.#log = log
    this.#receive = receive
  }

  /** Returns whether the stream is another than the one that was last read. */
  follow(link: Link): boolean {
    const { created, state } = link.stream
    const anew = this.position !== undefined && Math.abs(Date.parse(created) - (this.#created ?? 0)) > 100
    this.#created = Date.parse(created)
    if (anew || state.last_seq < (this.position ?? 0)) {
      this.#log.error('NATS has lost events that it had stored')
      this.position = anew ? 0 : state.last_seq
    }
    this.position ??= state.last_seq
    this.#read(link, this.position).then(() => link.drop('its stream ended'), link.drop)
    return anew
  }

  async #read({ jetStream, connection }: Link, from: number): Promise<void> {
    const consumer = await jetStream.consumers.get(STREAM, { opt_start_seq: from + 1, inactive_threshold: 30_000 })
    const messages = await consumer.consume({
      max_bytes: Math.max(8 * 1024 * 1024, 2 * (connection.info?.max_payload ?? 0)),
      expires: 10_000,
      abort_on_missing_resource: true,
    })
    void connection.closed().then(() => messages.stop())
    for await (const message of messages) {
      if (connection.isClosed()) return
      this.position = message.seq
      if (!this.#isNext(message)) continue
      const envelope = envelopeIn(message)
      if (envelope) this.#receive(envelope)
      else this.#log.warn(`a message on ${message.subject} is no event, and was passed over`)
    }
  }

  #isNext({ headers }: JsMsg): boolean {
    const [origin = '', ...numbers] = headers?.get(ORIGIN_HEADER).split(' ') ?? []
    if (origin === this.#hostId) return false
    const [number = 0, confirmed = 0] = numbers.map(Number)
    const last = origin ? this.#origins.get(origin) : undefined
    // What was confirmed and has not come by now is gone from the stream, and waiting for it would be for ever.
    if (last !== undefined && confirmed > last) this.#log.error(`${number - last - 1} events of another host were lost`)
    else if (last !== undefined && number !== last + 1) return false
    this.#origins.delete(origin)
    this.#origins.set(origin, number)
    if (this.#origins.size > MOST_ORIGINS) this.#origins.delete(this.#origins.keys().next().value as string)
    return true
  }
}
