import type { EventDefinition, EventPattern, PayloadOf } from './event-definitions.ts'
import type { EventHandler } from './events.ts'
import type { Registration } from './registration.ts'

export interface EventClientOptions {
  /** The host's address. In a page that the host serves, leave it out. */
  readonly url?: string
  /** An API token. A page that the host serves has its session instead. */
  readonly token?: string
  /** Called each time that the subscriptions are in force. */
  onConnect?(): void
  /** Events were missed, and are too old to be sent again. Read your state afresh. */
  onGap?(): void
  /** A handler threw, or the host refused the client, which then stops trying. Default `console.error`. */
  onError?(error: unknown): void
}

export interface EventClient {
  on<const Pattern extends EventPattern>(event: Pattern, handler: EventHandler<PayloadOf<Pattern>>): Registration
  /** Rejects with the host's reason, which has a `code`, if the event is not allowed or not valid. */
  publish<const Event extends EventDefinition | string>(event: Event, payload?: PayloadOf<Event>): Promise<void>
  close(): void
}

const FIRST_RETRY_MS = 200
const LONGEST_RETRY_MS = 10_000
/** The host sends something at least twice in this time. */
const SILENCE_MS = 60_000

/**
 * Follows a host's exposed events from a browser or Node, and reconnects by itself without missing any.
 *
 * @example
 * const client = connectEvents({ url: 'http://127.0.0.1:4300', token })
 * client.on(CustomerCreated, (customer) => console.log(customer.name))
 */
export function connectEvents(options: EventClientOptions = {}): EventClient {
  const { url = '', token, onError = console.error } = options
  const endpoint = `${url.replace(/\/$/, '')}/api/events`
  checkAddress(endpoint, url)
  const headers: Record<string, string> = token ? { authorization: `Bearer ${token}` } : {}
  const listeners = new Set<{ readonly event: Exclude<EventPattern, string>; readonly handler: EventHandler<never> }>()
  let current: AbortController | undefined
  let after = ''
  /** What waits until the subscriptions are in force, or a try at that has failed. Unset if nothing need wait. */
  let waiting: (() => void)[] | undefined
  const release = () => {
    for (const resume of waiting ?? []) resume()
    waiting = undefined
  }
  const attempt = (call: () => unknown) => void (async () => call())().catch(onError)

  const receive = ({ kind, id, payload, ...info }: Message) => {
    after = id
    if (kind === 'ready') release()
    if (kind === 'ready') attempt(() => options.onConnect?.())
    if (kind === 'gap') attempt(() => options.onGap?.())
    for (const listener of kind === 'event' ? [...listeners] : []) {
      if (!listeners.has(listener) || !hears(listener.event.id, info.type)) continue
      attempt(() => listener.handler(read(listener.event, payload, info) as never, info))
    }
  }

  const follow = async (stop: AbortSignal) => {
    for (let pause = FIRST_RETRY_MS; !stop.aborted; pause = Math.min(pause * 2, LONGEST_RETRY_MS)) {
      const events = [...new Set([...listeners].map(({ event }) => event.id))].join()
      const refusal = await readStream(
        `${endpoint}?${new URLSearchParams({ events, after })}`,
        headers,
        stop,
        (message) => {
          pause = FIRST_RETRY_MS
          receive(message)
        },
      )
      if (!stop.aborted) release()
      if (refusal) return onError(refusal)
      if (!stop.aborted) await sleep(pause * (0.5 + Math.random() / 2), stop)
    }
  }

  const restart = () => {
    current?.abort()
    current = listeners.size > 0 ? new AbortController() : undefined
    if (current) waiting ??= []
    else {
      after = ''
      release()
    }
    const stop = current?.signal
    // Deferred, so that several subscriptions made together cost one connection.
    if (stop) queueMicrotask(() => void follow(stop))
  }

  return {
    on(event, handler) {
      const listener = {
        event: typeof event === 'string' ? { id: event } : (event as Exclude<EventPattern, string>),
        handler: handler as EventHandler<never>,
      }
      listeners.add(listener)
      restart()
      return { dispose: () => void (listeners.delete(listener) && restart()) }
    },
    async publish(event, payload) {
      const body = JSON.stringify({ type: typeof event === 'string' ? event : event.id, payload })
      // So that a handler added just before hears this too.
      if (waiting) await new Promise<void>((resume) => waiting?.push(resume))
      const response = await fetch(endpoint, { method: 'POST', headers, body })
      if (!response.ok) throw await refusalIn(response)
    },
    close() {
      listeners.clear()
      restart()
    },
  }
}

interface Message {
  readonly kind: 'event' | 'ready' | 'gap' | 'position'
  readonly id: string
  readonly type: string
  readonly source: string
  readonly version?: number
  readonly payload: unknown
}

function hears(pattern: string, type: string): boolean {
  return pattern.endsWith('*') ? type.startsWith(pattern.slice(0, -1)) : pattern === type
}

function read(
  event: Exclude<EventPattern, string>,
  payload: unknown,
  info: Pick<Message, 'type' | 'version'>,
): unknown {
  const definition = 'members' in event ? event.members.find(({ id }) => id === info.type) : event
  const { version = 1, readers } = definition ?? {}
  const sent = info.version ?? 1
  if (sent >= version) return payload
  const reader = readers?.[sent]
  if (reader) return reader(payload as never)
  const message = `version ${version} of ${info.type} is expected, and there is no reader for version ${sent}`
  throw Object.assign(new Error(message), { code: 'EVENT_VERSION_UNREADABLE' })
}

/** An address that `fetch` cannot use would look like a host that is down, and be tried for ever. */
function checkAddress(endpoint: string, url: string): void {
  const page = (globalThis as { location?: { href: string } }).location?.href
  if (URL.canParse(endpoint, page) && /^https?:$/.test(new URL(endpoint, page).protocol)) return
  const message = `connectEvents needs a "url" such as http://127.0.0.1:4300, but got "${url}"`
  throw Object.assign(new Error(message), { code: 'INVALID_ARGUMENT' })
}

/** Reads until the stream ends or falls silent. Gives an error only if trying again is of no use. */
async function readStream(
  url: string,
  headers: Record<string, string>,
  stop: AbortSignal,
  receive: (message: Message) => void,
): Promise<Error | undefined> {
  const attempt = new AbortController()
  const abort = () => attempt.abort()
  let silence = setTimeout(abort, SILENCE_MS)
  stop.addEventListener('abort', abort)
  try {
    const response = await fetch(url, { headers, signal: attempt.signal })
    if ([400, 401, 403, 404].includes(response.status)) return await refusalIn(response)
    const reader = response.ok ? response.body?.pipeThrough(new TextDecoderStream()).getReader() : undefined
    let rest = ''
    for (let chunk = await reader?.read(); chunk && !chunk.done; chunk = await reader?.read()) {
      clearTimeout(silence)
      silence = setTimeout(abort, SILENCE_MS)
      const lines = (rest + chunk.value).split('\n')
      rest = lines.pop() ?? ''
      for (const line of lines) if (line.startsWith('data: ') && !stop.aborted) receive(JSON.parse(line.slice(6)))
    }
  } catch {
    // A lost connection is what the caller's loop is for.
  } finally {
    clearTimeout(silence)
    stop.removeEventListener('abort', abort)
    abort()
  }
  return undefined
}

async function refusalIn(response: Response): Promise<Error> {
  const { message = `the host answered ${response.status}`, code, hint } = await response.json().catch(() => ({}))
  return Object.assign(new Error(message), { code, hint })
}

function sleep(ms: number, stop: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer)
      stop.removeEventListener('abort', wake)
      resolve()
    }
    const timer = setTimeout(wake, ms)
    stop.addEventListener('abort', wake)
  })
}
