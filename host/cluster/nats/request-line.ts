import { randomUUID } from 'node:crypto'
import { type Msg, RequestError, type Subscription } from '@nats-io/transport-node'
import type { Registration } from '../../../plugin-sdk/index.ts'
import type { Inlet } from '../../events/relay.ts'
import { unanswered } from '../../events/requests.ts'
import { decode, encode, type RequestEnvelope } from '../../messages/envelopes.ts'
import { decodeError, encodeError, type SentError } from '../../messages/errors.ts'
import { type Broker, brokerAway, type Link, subjectOf } from './broker.ts'

const REQUESTS = 'mortise.requests'
const CANCELS = 'mortise.cancels'
const MOST_TRIES = 5

type Question = { readonly id: string; readonly envelope: RequestEnvelope }
type Reply = { readonly answer: unknown } | { readonly error: SentError }

/** Requests between hosts. Those that can answer one share a queue group, so the broker asks exactly one. */
export class RequestLine {
  readonly #broker: Broker
  readonly #answer: Inlet['answer']
  readonly #offers = new Map<string, { count: number; subscription?: Subscription }>()
  readonly #answering = new Map<string, AbortController>()

  constructor(broker: Broker, answer: Inlet['answer']) {
    this.#broker = broker
    this.#answer = answer
    broker.onLink((link) => {
      for (const [pattern, offer] of this.#offers) offer.subscription = this.#subscribe(link, pattern)
      link.connection.subscribe(CANCELS, {
        callback: (_error, message) => this.#answering.get(message?.string())?.abort(),
      })
    })
  }

  offer(pattern: string): Registration {
    const offer = this.#offers.get(pattern) ?? { count: 0, subscription: this.#subscribe(this.#broker.link, pattern) }
    this.#offers.set(pattern, offer)
    offer.count++
    // Not at once: in an upgrade the next instance offers it in the same step, and no host may see a gap.
    const withdraw = () => {
      if (--offer.count > 0) return
      this.#offers.delete(pattern)
      offer.subscription?.drain().catch(() => {})
    }
    return { dispose: () => void setImmediate(withdraw) }
  }

  async ask(envelope: RequestEnvelope, signal: AbortSignal): Promise<unknown> {
    const { type, timeoutMs } = envelope
    const id = randomUUID()
    const what = `the input of ${type}`
    const bytes = this.#broker.fitting(encode({ id, envelope } satisfies Question, what), what)
    for (let tries = 1; ; tries++) {
      signal.throwIfAborted()
      const { connection } = this.#broker.link ?? {}
      if (!connection) throw brokerAway(`no other host was asked ${type}`)
      const cancel = () => connection.isClosed() || connection.publish(CANCELS, id)
      signal.addEventListener('abort', cancel)
      // The asker's own time limit comes first, and says more.
      const message = await connection
        .request(`${REQUESTS}.${type}`, bytes, { timeout: Math.min(timeoutMs + 1000, 2 ** 31 - 1) })
        .catch((thrown) => {
          if (thrown instanceof RequestError && thrown.isNoResponders()) throw unanswered(type)
          throw brokerAway(`${type} got no answer. It may or may not have been carried out`)
        })
        .finally(() => signal.removeEventListener('abort', cancel))
      const reply = decode<Reply>(message.data)
      if ('answer' in reply) return reply.answer
      // The host that was asked had just lost its responder, so nothing has run, and another may have one.
      if (reply.error.message !== unanswered(type).message || tries === MOST_TRIES) throw decodeError(reply.error)
    }
  }

  #subscribe(link: Link | undefined, pattern: string): Subscription | undefined {
    if (!link || link.connection.isClosed()) return undefined
    return link.connection.subscribe(subjectOf(REQUESTS, pattern), {
      queue: 'hosts',
      callback: (error, message) => void (error || this.#reply(message).catch(() => {})),
    })
  }

  async #reply(message: Msg): Promise<void> {
    const { id, envelope } = decode<Question>(message.data)
    const what = `the answer to ${envelope.type}`
    const pack = (reply: Reply) => this.#broker.fitting(encode(reply, what), what)
    const failure = (thrown: unknown) => pack({ error: encodeError(thrown) })
    const stop = new AbortController()
    this.#answering.set(id, stop)
    const bytes = await this.#answer(envelope, stop.signal)
      .then((answer) => pack({ answer }), failure)
      .catch(failure)
      .finally(() => this.#answering.delete(id))
    message.respond(bytes)
  }
}
