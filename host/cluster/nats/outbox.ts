import { setTimeout as sleep } from 'node:timers/promises'
import { headers } from '@nats-io/transport-node'
import { MortiseError } from '../../problems/mortise-error.ts'
import { within } from '../../runtime/within.ts'
import { type Broker, brokerAway, EVENTS, type Link } from './broker.ts'

/** The publishing host's id, the event's number among that host's, and how many of those had been confirmed. */
export const ORIGIN_HEADER = 'Mortise-Origin'

const MOST_EVENTS = 50_000
const MOST_BYTES = 32 * 1024 * 1024
const WINDOW = { events: 256, bytes: 2 * 1024 * 1024 }
const PATIENCE_MS = 10_000
const MOST_FAILURES = 3

interface Entry {
  readonly type: string
  readonly bytes: Buffer
  readonly number: number
  /** Raised to get it past the stream's check for duplicates. */
  edition: number
  stored?: () => void
}

/**
 * The events that the stream has yet to confirm. Many are sent at once, and one is done with only when it is stored
 * after the one before it. A copy that got ahead of an earlier event is passed over by the hosts that read it.
 */
export class Outbox {
  readonly #broker: Broker
  readonly #hostId: string
  readonly #entries: Entry[] = []
  #bytes = 0
  #count = 0
  /** Where in the stream the last confirmed event is. */
  #position = 0
  #sending: Promise<void> | undefined

  constructor(broker: Broker, hostId: string) {
    this.#broker = broker
    this.#hostId = hostId
    broker.onLink(() => this.#send())
  }

  /** The stream has been made anew, so its positions start again. */
  restart(): void {
    this.#position = 0
  }

  /** If `awaited`, resolves once the event is stored. */
  add(type: string, bytes: Buffer, awaited: boolean): Promise<void> | undefined {
    if (this.#entries.length >= MOST_EVENTS || this.#bytes + bytes.length > MOST_BYTES) {
      const message = `${MOST_EVENTS.toLocaleString('en')} events or 32 MB are already waiting for NATS`
      const hint = 'See whether NATS is away. To publish no faster than it stores, await publishAndWait.'
      throw new MortiseError('EVENTS_OVERFLOW', message, hint, { statusCode: 503 })
    }
    const entry: Entry = { type, bytes, number: ++this.#count, edition: 0 }
    this.#entries.push(entry)
    this.#bytes += bytes.length
    this.#send()
    if (!awaited) return undefined
    const storing = new Promise<void>((resolve) => {
      entry.stored = resolve
    })
    return within(storing, PATIENCE_MS).then((stored) => {
      if (!stored) throw brokerAway('the event is not yet stored. It is sent later, unless this host stops first')
    })
  }

  /** Gives how many events were still unsent when the time was up. */
  async flush(ms: number): Promise<number> {
    await within(Promise.resolve(this.#sending), ms)
    return this.#entries.length
  }

  #send(): void {
    // In a microtask, so that a burst goes as one window.
    this.#sending ??= Promise.resolve().then(async () => {
      for (let failures = 0; this.#entries.length > 0 && this.#broker.link?.connection.isClosed() === false; ) {
        const { link } = this.#broker
        try {
          await this.#sendWindow(link, failures > 0 || this.#position === 0)
          failures = 0
        } catch (thrown) {
          if (++failures >= MOST_FAILURES) link.drop(thrown)
          await sleep(100)
        }
      }
      this.#sending = undefined
    })
  }

  /** A reader takes the first event that it meets from a host as the start, so that one goes `alone`. */
  async #sendWindow(link: Link, alone: boolean): Promise<void> {
    let room = WINDOW.bytes
    const window = this.#entries.slice(0, alone ? 1 : WINDOW.events).filter(({ bytes }) => {
      const fits = room > 0
      room -= bytes.length
      return fits
    })
    const answers = await Promise.allSettled(window.map((entry) => this.#publish(link, entry)))
    let done = 0
    try {
      for (const [index, answer] of answers.entries()) {
        if (answer.status === 'rejected') throw answer.reason
        if (answer.value.duplicate && answer.value.seq < this.#position) {
          for (const entry of window.slice(index)) entry.edition++
          return
        }
        this.#position = answer.value.seq
        done++
      }
    } finally {
      for (const { bytes, stored } of this.#entries.splice(0, done)) {
        this.#bytes -= bytes.length
        stored?.()
      }
    }
  }

  async #publish({ jetStream }: Link, { type, bytes, number, edition }: Entry) {
    const origin = `${this.#hostId} ${number}`
    const fields = headers()
    fields.set(ORIGIN_HEADER, `${origin} ${this.#count - this.#entries.length}`)
    return jetStream.publish(`${EVENTS}.${type}`, bytes, { msgID: `${origin} ${edition}`, headers: fields })
  }
}
