import { createHash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { AckPolicy, type Consumer, type ConsumerMessages, DeliverPolicy, type JsMsg } from '@nats-io/jetstream'
import { nanos } from '@nats-io/transport-node'
import type { Logger } from 'pino'
import type { Interest } from '../../events/relay.ts'
import { codeOf, describeThrown } from '../../problems/thrown.ts'
import { EVENTS, KEPT_MS, type Link, STREAM, subjectOf } from './broker.ts'
import { envelopeIn } from './inbox.ts'

const AT_ONCE = 16
/** How long after its host falls silent an event goes to another. */
const ACK_WAIT_MS = 10_000
const FIRST_RETRY_MS = 500
const LONGEST_RETRY_MS = 60_000
const MOST_UNFINISHED = 10_000
const CONSUMER_NOT_FOUND = 10014

/** One consumer for each pattern, as NATS 2.9 gives a consumer a single filter. */
export function consumerNameOf({ plugin, group, pattern }: Interest): string {
  return `${plugin}_${group}_${createHash('sha256').update(pattern).digest('hex').slice(0, 12)}`
}

/** The plugins that have a group with events still to handle. */
export async function pluginsBehind({ manager }: Link): Promise<Set<string>> {
  const plugins = new Set<string>()
  for await (const { config, num_pending, num_ack_pending } of manager.consumers.list(STREAM)) {
    const plugin = config.durable_name?.split('_')[0]
    if (plugin && num_pending + num_ack_pending > 0) plugins.add(plugin)
  }
  return plugins
}

/** This host's share of a group's events, which it pulls from a durable consumer. */
export class Group {
  readonly interests = new Set<Interest>()
  /** Where in the stream the group starts, should it turn out to be new. */
  since: number | undefined
  readonly #name: string
  readonly #pattern: string
  readonly #log: Logger
  readonly #handling = new Set<Promise<void>>()
  #pull: ConsumerMessages | undefined
  #ended = false

  constructor(first: Interest, since: number | undefined, log: Logger) {
    this.#name = consumerNameOf(first)
    this.#pattern = first.pattern
    this.#log = log.child({ plugin: first.plugin })
    this.since = since
  }

  /** Runs until the link closes or the group ends. */
  async run(link: Link, position: number): Promise<void> {
    this.since ??= position
    const going = () => !this.#ended && !link.connection.isClosed()
    for (let failures = 0; going(); ) {
      try {
        const consumer = await this.#consumerOn(link, this.since ?? position)
        while (going()) {
          await this.#fetch(consumer)
          failures = 0
        }
      } catch (thrown) {
        // Two hosts may make the consumer at once, so a single failure says little.
        if (++failures === 3) this.#log.error(`a group cannot read ${this.#pattern}: ${describeThrown(thrown)}`)
        await sleep(Math.min(failures * 100, 2000), undefined, { ref: false })
      }
    }
  }

  end(): void {
    this.#ended = true
    this.#pull?.stop()
  }

  async #consumerOn({ jetStream, manager }: Link, since: number): Promise<Consumer> {
    const info = await manager.consumers.info(STREAM, this.#name).catch((thrown) => {
      if (codeOf(thrown) !== CONSUMER_NOT_FOUND) throw thrown
      return manager.consumers.add(STREAM, {
        durable_name: this.#name,
        filter_subject: subjectOf(EVENTS, this.#pattern),
        deliver_policy: DeliverPolicy.StartSequence,
        opt_start_seq: since + 1,
        ack_policy: AckPolicy.Explicit,
        ack_wait: nanos(ACK_WAIT_MS),
        max_ack_pending: MOST_UNFINISHED,
        inactive_threshold: nanos(KEPT_MS),
      })
    })
    // Should the broker lose the consumer, it is made again from here, which repeats events and skips none.
    this.since = Math.max(info.ack_floor.stream_seq, (info.config.opt_start_seq ?? 1) - 1)
    return jetStream.consumers.getConsumerFromInfo(info)
  }

  /** Asks for no more than can be started at once, so that none waits here while another host is free. */
  async #fetch(consumer: Consumer): Promise<void> {
    if (this.#handling.size >= AT_ONCE) return Promise.race(this.#handling)
    this.#pull = await consumer.fetch({ max_messages: AT_ONCE - this.#handling.size, expires: 5000 })
    if (this.#ended) this.#pull.stop()
    for await (const message of this.#pull) {
      // An answer that cannot be sent leaves the event to be delivered again.
      const handling: Promise<void> = this.#handle(message)
        .catch(() => {})
        .finally(() => this.#handling.delete(handling))
      this.#handling.add(handling)
    }
  }

  async #handle(message: JsMsg): Promise<void> {
    const envelope = envelopeIn(message)
    if (!envelope) return message.term()
    if (this.interests.size === 0) return message.nak()
    const working = setInterval(
      () =>
        Promise.resolve()
          .then(() => message.working())
          .catch(() => {}),
      ACK_WAIT_MS / 4,
    ).unref()
    const outcomes = await Promise.allSettled([...this.interests].map((interest) => interest.deliver(envelope)))
    clearInterval(working)
    if (outcomes.every((outcome) => outcome.status === 'fulfilled' && outcome.value.length === 0)) return message.ack()
    message.nak(Math.min(FIRST_RETRY_MS * 2 ** (message.info.deliveryCount - 1), LONGEST_RETRY_MS))
  }
}
