import { setTimeout as sleep } from 'node:timers/promises'
import { type JetStreamClient, type JetStreamManager, jetstreamManager, type StreamInfo } from '@nats-io/jetstream'
import { type ConnectionOptions, connect, type NatsConnection, nanos } from '@nats-io/transport-node'
import type { Logger } from 'pino'
import { MortiseError } from '../../problems/mortise-error.ts'
import { codeOf, describeThrown, propertyOf } from '../../problems/thrown.ts'
import { within } from '../../runtime/within.ts'

export const STREAM = 'MORTISE_EVENTS'
export const EVENTS = 'mortise.events'
export const KEPT_MS: number = 7 * 86_400_000

const KEPT_BYTES = 1024 ** 3
const STREAM_NOT_FOUND = 10059
const RETRY_MS = 250
/** Left for the headers, of what the server takes in one message. */
const HEADER_BYTES = 1024

/** One connection, from when the stream is known to be there until it closes. */
export interface Link {
  readonly connection: NatsConnection
  readonly jetStream: JetStreamClient
  readonly manager: JetStreamManager
  readonly stream: StreamInfo
  /** Gives the connection up, so that a new one is made. */
  drop(cause: unknown): void
}

/** An id, `family.*` or `*`, as the end of a subject. */
export function subjectOf(prefix: string, pattern: string): string {
  return `${prefix}.${pattern.replace(/\*$/, '>')}`
}

export function brokerAway(consequence: string): MortiseError {
  const hint = 'The host reconnects by itself. /readyz says when it has.'
  return new MortiseError('BROKER_UNAVAILABLE', `NATS cannot be reached, so ${consequence}`, hint, { statusCode: 503 })
}

/**
 * Keeps a link to NATS. The client's own reconnection is off: every part starts afresh from what it has had
 * confirmed, so a restart of the broker takes the same road as the first connection.
 */
export class Broker {
  link: Link | undefined
  readonly #options: ConnectionOptions
  readonly #log: Logger
  readonly #listeners: ((link: Link) => void)[] = []
  #limitBytes = 1024 * 1024 - HEADER_BYTES
  #complaint: string | undefined
  #closed = false

  constructor(urls: string, name: string, log: Logger) {
    const patience = { timeout: 3000, pingInterval: 2000, maxPingOut: 3 }
    this.#options = { ...serversIn(urls), ...patience, name, reconnect: false, noEcho: true, noAsyncTraces: true }
    this.#log = log
  }

  onLink(listener: (link: Link) => void): void {
    this.#listeners.push(listener)
  }

  /** A broker that is away does not keep the host from starting. One that turns the host away does. */
  async open(): Promise<void> {
    await this.#connect().catch((thrown) => {
      if (thrown instanceof MortiseError) throw thrown
      this.#complain(thrown)
    })
    void this.#keepUp()
  }

  /** Gives the bytes back, unless the server would refuse them. */
  fitting(bytes: Buffer, what: string): Buffer {
    if (bytes.length <= this.#limitBytes) return bytes
    const message = `${what} is ${Math.ceil(bytes.length / 1024)} KB, and NATS takes ${Math.floor(this.#limitBytes / 1024)} KB`
    throw new MortiseError('MESSAGE_TOO_LARGE', message, 'Store the data, and send its key.', { statusCode: 413 })
  }

  async close(): Promise<void> {
    this.#closed = true
    const { connection } = this.link ?? {}
    if (connection) await within(connection.flush(), 500).catch(() => {})
    await connection?.close()
  }

  async #keepUp(): Promise<void> {
    while (!this.#closed) {
      if (this.link) {
        const cause = await this.link.connection.closed()
        this.link = undefined
        if (this.#complaint === undefined) this.#complain(cause ?? 'the connection closed')
      }
      // Spread out, so that a broker that comes back is not met by every host at once.
      await sleep(RETRY_MS * (1 + Math.random()), undefined, { ref: false })
      if (!this.#closed) await this.#connect().catch((thrown) => this.#complain(thrown))
    }
  }

  async #connect(): Promise<void> {
    const connection = await connect(this.#options).catch((cause) => {
      if (propertyOf(cause, 'name') !== 'AuthorizationError') throw cause
      throw new MortiseError('BROKER_REFUSED', 'NATS refuses the user, password or token', 'Check --nats.')
    })
    try {
      if (!connection.info?.jetstream)
        throw new MortiseError('BROKER_REFUSED', 'the NATS server has no JetStream', 'Start it with --jetstream.')
      const manager = await jetstreamManager(connection, { checkAPI: false })
      const stream = await streamIn(manager)
      if (this.#closed) return await connection.close()
      const drop = (cause: unknown) => {
        if (connection.isClosed()) return
        this.#complain(cause)
        void connection.close()
      }
      const streamLimit = stream.config.max_msg_size > 0 ? stream.config.max_msg_size : Infinity
      this.#limitBytes = Math.min(connection.info.max_payload, streamLimit) - HEADER_BYTES
      this.link = { connection, manager, stream, drop, jetStream: manager.jetstream() }
    } catch (thrown) {
      await connection.close()
      throw thrown
    }
    if (this.#complaint !== undefined) this.#log.info('NATS is back')
    this.#complaint = undefined
    for (const listener of this.#listeners) listener(this.link)
  }

  #complain(cause: unknown): void {
    const complaint = describeThrown(cause)
    if (complaint !== this.#complaint && !this.#closed)
      this.#log.error(`NATS at ${this.#options.servers} cannot be used: ${complaint}`)
    this.#complaint = complaint
  }
}

/** A stream that is there is left as it is, so that an operator can give it replicas or other limits. */
function streamIn({ streams }: JetStreamManager): Promise<StreamInfo> {
  return streams.info(STREAM).catch((thrown) => {
    if (codeOf(thrown) !== STREAM_NOT_FOUND) throw thrown
    return streams.add({ name: STREAM, subjects: [`${EVENTS}.>`], max_age: nanos(KEPT_MS), max_bytes: KEPT_BYTES })
  })
}

/** The URLs are never repeated, as they may hold a password. */
function serversIn(urls: string): ConnectionOptions {
  try {
    const parsed = urls.split(/,\s*(?=\w+:\/\/)/).map((url) => new URL(url))
    if (
      !parsed.every(
        (url) =>
          /^(nats|tls):$/.test(url.protocol) && url.hostname && /^\/?$/.test(url.pathname + url.hash + url.search),
      )
    )
      throw new Error('not a NATS URL')
    const { username = '', password = '' } = parsed.find((url) => url.username) ?? {}
    const [user, pass] = [username, password].map(decodeURIComponent)
    return {
      servers: parsed.map(({ host }) => host),
      ...(parsed.some(({ protocol }) => protocol === 'tls:') && { tls: {} }),
      ...(pass ? { user, pass } : user ? { token: user } : {}),
    }
  } catch {
    const hint = 'For example: nats://nats.example.com:4222. In a password, write # / ? as %23 %2F %3F.'
    throw new MortiseError('USAGE', '--nats is not a NATS URL', hint)
  }
}
