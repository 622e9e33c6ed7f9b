import { randomBytes } from 'node:crypto'
import { type Caller, refusalFor } from '../../accounts/access.ts'
import { isEventId, isEventPattern } from '../../manifest/names.ts'
import { MortiseError } from '../../problems/mortise-error.ts'
import { problemFromThrown } from '../../problems/thrown.ts'
import type { Route } from '../core/route.ts'
import type { EventsCapability } from '../events.ts'
import { parseValue } from '../payload-check.ts'

const KEPT_EVENTS = 1000
const KEPT_BYTES = 2 * 1024 * 1024
const LARGEST_EVENT = 256 * 1024
const MOST_PATTERNS = 200
const HEARTBEAT_MS = 25_000
const REMOTE_SOURCE = '(remote)'

/** One message, written once for all who get it. */
export interface Frame {
  readonly kind: 'event' | 'ready' | 'gap' | 'position'
  readonly id: string
  readonly json: Buffer
}

export interface FeedClient {
  readonly user: Caller
  patterns: ReadonlySet<string>
  send(frame: Frame): void
}

interface Entry extends Frame {
  readonly patterns: readonly string[]
  readonly access: string
}

/** The exposed events, for remote clients. Nothing is kept until a first one has connected. */
export class Feed {
  readonly #events: EventsCapability
  readonly #whenKnown: (type: string) => Promise<unknown>
  readonly #clients = new Set<FeedClient>()
  readonly #kept: Entry[] = []
  /** Tells this run's ids from those of another run or host. */
  readonly #epoch = randomBytes(6).toString('hex')
  #keptBytes = 0
  #count = 0
  #heartbeat: NodeJS.Timeout | undefined

  /** `whenKnown` waits for the plugin that an event is named for, if that is idle or restarting. */
  constructor(events: EventsCapability, whenKnown: (type: string) => Promise<unknown>) {
    this.#events = events
    this.#whenKnown = whenKnown
  }

  /** Sends what the client missed since the id `after`, or a gap if that is not known, then all that comes. */
  join(client: FeedClient, after: string | undefined): void {
    if (!this.#heartbeat) this.#start()
    this.#clients.add(client)
    const [epoch, count] = (after || this.#position).split('-')
    const missed = this.#count - Number(count)
    if (epoch !== this.#epoch || !(missed >= 0 && missed <= this.#kept.length)) client.send(this.#notice('gap'))
    else for (const entry of this.#kept.slice(this.#kept.length - missed)) if (wants(client, entry)) client.send(entry)
    client.send(this.#notice('ready'))
  }

  leave(client: FeedClient): void {
    this.#clients.delete(client)
  }

  async publish(user: Caller, type: unknown, given: unknown): Promise<void> {
    if (isEventId(type)) await this.#whenKnown(type)
    const definition = isEventId(type) ? this.#events.definitionOf(type) : undefined
    if (definition?.expose?.publish === undefined) {
      const message = `no event "${String(type).slice(0, 200)}" may be published from outside`
      const hint =
        'Its definition needs expose: { publish: "<permission>" }, and a running plugin must use or declare it.'
      throw new MortiseError('EVENT_NOT_EXPOSED', message, hint, { statusCode: 403 })
    }
    const permit = () => {
      const refusal = refusalFor(user, undefined) ?? refusalFor(user, definition.expose?.publish)
      if (refusal) throw refusal
    }
    // Before, as a schema is plugin code; and after, as it may be slow.
    permit()
    const payload = definition.schema && (await parseValue(definition.schema, given, `the payload of ${type}`))
    permit()
    const { aggregator, hostPort } = this.#events
    const origin = { source: REMOTE_SOURCE, user: { id: user.id, name: user.name } }
    aggregator.publish(hostPort.routeFor(definition, origin), payload)
  }

  close(): void {
    clearInterval(this.#heartbeat)
  }

  get #position(): string {
    return `${this.#epoch}-${this.#count}`
  }

  #notice(kind: Frame['kind']): Frame {
    const id = this.#position
    return { kind, id, json: Buffer.from(JSON.stringify({ kind, id })) }
  }

  #start(): void {
    // It also keeps a quiet client's position fresh, so that others' events do not push it out of the buffer.
    this.#heartbeat = setInterval(() => {
      const position = this.#notice('position')
      for (const client of this.#clients) client.send(position)
    }, HEARTBEAT_MS).unref()
    this.#events.aggregator.addOutlet({
      isHeard: ({ patterns, definition }) => {
        const access = definition.expose?.subscribe
        return access !== undefined && [...this.#clients].some((client) => wants(client, { patterns, access }))
      },
      exitFor: (route) => {
        const access = route.definition.expose?.subscribe
        return access === undefined ? undefined : (payload) => void this.#broadcast(route, access, payload)
      },
    })
  }

  #broadcast({ info, patterns, publisher }: Route, access: string, payload: unknown): void {
    this.#count++
    let frame: Frame
    try {
      const { user: _user, ...told } = info
      const id = this.#position
      frame = { kind: 'event', id, json: Buffer.from(JSON.stringify({ kind: 'event', id, ...told, payload })) }
      if (frame.json.length > LARGEST_EVENT) throw new Error('it is over the limit of 256 KB')
    } catch (thrown) {
      const doing = `remote clients were not sent ${info.type}`
      publisher.report(problemFromThrown(thrown, 'EVENT_NOT_SENT', doing, 'Give it a small payload of plain JSON.'))
      frame = this.#notice('gap')
    }
    const entry = { ...frame, patterns, access }
    this.#kept.push(entry)
    this.#keptBytes += entry.json.length
    while (this.#kept.length > KEPT_EVENTS || this.#keptBytes > KEPT_BYTES)
      this.#keptBytes -= this.#kept.shift()?.json.length ?? 0
    for (const client of this.#clients) if (wants(client, entry)) client.send(entry)
  }
}

/** A list, or text with commas between. Without any, every event. */
export function readPatterns(given: unknown = '*'): string[] {
  const patterns = [given].flat().flatMap((each) => (typeof each === 'string' ? each.split(',') : [each]))
  if (patterns.length <= MOST_PATTERNS && patterns.every(isEventPattern)) return patterns
  const message = `"events" must be at most ${MOST_PATTERNS} event ids or families`
  throw new MortiseError('REQUEST_INVALID', message, 'For example: events=customers.*,orders.paid', { statusCode: 400 })
}

function wants({ user, patterns }: FeedClient, entry: Pick<Entry, 'patterns' | 'access'>): boolean {
  return entry.patterns.some((pattern) => patterns.has(pattern)) && !refusalFor(user, entry.access)
}
