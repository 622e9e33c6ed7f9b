import type { Events, Registration, RequestDefinition } from '../../plugin-sdk/index.ts'
import { idOf, isEventId } from '../manifest/names.ts'
import type { RequestEnvelope } from '../messages/envelopes.ts'
import { invalidArgument, requireFunction, requireMilliseconds } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { didYouMean } from '../problems/nearest.ts'
import { formatDuration } from '../runtime/timing.ts'
import { type Party, patternsFor } from './core/subscribers.ts'
import { type EventPort, type Holder, hold } from './event-port.ts'
import { parseValue } from './payload-check.ts'
import type { Relay } from './relay.ts'

const DEFAULT_TIMEOUT_MS = 10_000

interface Responder {
  readonly party: Party
  readonly definition: RequestDefinition
  readonly answer: Parameters<Events['respond']>[1]
}

export function unanswered(type: string, known: Iterable<string> = []): MortiseError {
  const hint = `${didYouMean(type, known)}Install or enable a plugin that calls events.respond for it.`
  return new MortiseError('REQUEST_UNANSWERED', `nobody answers the request ${type}`, hint, { statusCode: 503 })
}

/** Who answers each request, and whose turn it is. */
export class Requests {
  /** Each set is in the order of turns. */
  readonly #responders = new Map<string, Set<Responder>>()
  /** Those of draining plugins too. */
  readonly #undisposed = new Set<Responder>()
  /** What each plugin whose process has ended used to answer. */
  readonly #crashed = new Map<string, { readonly types: readonly string[]; reason(): Error }>()
  /** Plugins that will answer once they have started. */
  readonly #expected = new Map<string, { readonly patterns: ReadonlySet<string>; wake(): void }>()
  readonly #waiting = new Set<() => void>()
  readonly #relay: Relay | undefined
  readonly #checkPayloads: boolean

  constructor(relay: Relay | undefined, checkPayloads: boolean) {
    this.#relay = relay
    this.#checkPayloads = checkPayloads
  }

  list(): { type: string; party: Party }[] {
    return [...this.#responders].flatMap(([type, responders]) => [...responders].map(({ party }) => ({ type, party })))
  }

  respond({ party }: EventPort, holder: Holder, request: unknown, answer: Responder['answer']): Registration {
    const definition = definitionOf(request, 'events.respond')
    const { id } = definition
    const responder = { party, definition, answer: requireFunction(answer, 'events.respond') }
    let offer: Registration | undefined
    const kept = hold(holder, {
      lingers: true,
      show: () => this.#undisposed.add(responder),
      end: () => this.#undisposed.delete(responder),
    })
    const offered = hold(holder, {
      lingers: this.#relay?.withdrawsOffers,
      show: () => {
        this.#responders.set(id, (this.#responders.get(id) ?? new Set()).add(responder))
        offer = this.#relay?.offer(id)
      },
      end: () => {
        this.#responders.get(id)?.delete(responder)
        if (this.#responders.get(id)?.size === 0) this.#responders.delete(id)
        offer?.dispose()
      },
    })
    return {
      dispose() {
        offered.dispose()
        kept.dispose()
      },
    }
  }

  /** Until the plugin is back or gone, a request of its that nobody else answers fails with `reason`. */
  noteCrash(plugin: string, types: readonly string[], reason: () => Error): void {
    this.#crashed.set(plugin, { types, reason })
  }

  /** Requests that match wait for the plugin. Without `patterns`, it has started or is gone. */
  expect(plugin: string, patterns?: ReadonlySet<string>, wake: () => void = () => {}): void {
    if (!patterns) this.#crashed.delete(plugin)
    if (patterns?.size) this.#expected.set(plugin, { patterns, wake })
    else if (!this.#expected.delete(plugin)) return
    this.#relay?.expect?.(plugin, patterns, wake)
    for (const resume of this.#waiting) resume()
  }

  async request(
    asker: Party,
    request: unknown,
    input: unknown,
    { timeout, signal }: Parameters<Events['request']>[2] = {},
  ): Promise<unknown> {
    const definition = definitionOf(request, 'events.request')
    const { id: type, output } = definition
    const timeoutMs = requireMilliseconds(timeout ?? definition.timeout ?? DEFAULT_TIMEOUT_MS, 'events.request')
    if (this.#checkPayloads && definition.input) await parseValue(definition.input, input, `the input of ${type}`)
    const envelope = { type, source: asker.id, input, timeoutMs }
    return this.#limited(envelope, signal, async (stop, progress) => {
      const responder = await this.#take(type, stop, asker)
      progress.asked = responder?.party.id
      if (!responder && !this.#relay) throw this.#whyUnanswered(type)
      const answer = await (responder ? ask(responder, envelope, stop, false) : this.#relay?.request(envelope, stop))
      if (output && (this.#checkPayloads || !responder)) await parseValue(output, answer, `the answer to ${type}`)
      return answer
    })
  }

  /** Answers a request from another process. */
  answer(envelope: RequestEnvelope, signal?: AbortSignal): Promise<unknown> {
    return this.#limited(envelope, signal, async (stop, progress) => {
      const responder = await this.#take(envelope.type, stop)
      progress.asked = responder?.party.id
      if (!responder) throw unanswered(envelope.type)
      return ask(responder, envelope, stop, true)
    })
  }

  #whyUnanswered(type: string): Error {
    const crashed = [...this.#crashed.values()].find(({ types }) => types.includes(type))
    return crashed?.reason() ?? unanswered(type, this.#responders.keys())
  }

  #limited(
    { type, timeoutMs }: RequestEnvelope,
    signal: AbortSignal | undefined,
    work: (stop: AbortSignal, progress: { asked?: string }) => Promise<unknown>,
  ): Promise<unknown> {
    signal?.throwIfAborted()
    const stop = new AbortController()
    const progress: { asked?: string } = {}
    const abort = () => stop.abort(signal?.reason)
    const timer = setTimeout(() => {
      const message = `${progress.asked ?? 'its responder'} did not answer ${type} within ${formatDuration(timeoutMs)}`
      const hint = 'Look at the responder, or allow more time with "timeout".'
      stop.abort(new MortiseError('REQUEST_TIMEOUT', message, hint, { statusCode: 504 }))
    }, timeoutMs)
    signal?.addEventListener('abort', abort)
    return new Promise((resolve, reject) => {
      stop.signal.addEventListener('abort', () => reject(stop.signal.reason))
      work(stop.signal, progress).then(resolve, reject)
    }).finally(() => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', abort)
    })
  }

  /** The responder whose turn it is. Its plugin has been entered, so it is not disposed before it is asked. */
  async #take(type: string, stop: AbortSignal, asker?: Party): Promise<Responder | undefined> {
    for (;;) {
      stop.throwIfAborted()
      const responders = this.#responders.get(type)
      const [first] = responders ?? []
      if (first && responders?.delete(first)) {
        responders.add(first)
        first.party.enter()
        return first
      }
      // The next instance may be waiting for this very asker to finish.
      const fellows = asker?.leavesWith
      const fellow =
        fellows && [...this.#undisposed].find((one) => one.definition.id === type && fellows.has(one.party))
      fellow?.party.enter()
      if (fellow) return fellow
      const patterns = patternsFor(type)
      const expected = [...this.#expected.values()].filter((each) => patterns.some((one) => each.patterns.has(one)))
      if (expected.length === 0) return undefined
      await new Promise<void>((resolve) => {
        const resume = () => {
          this.#waiting.delete(resume)
          stop.removeEventListener('abort', resume)
          resolve()
        }
        this.#waiting.add(resume)
        stop.addEventListener('abort', resume)
        for (const { wake } of expected) wake()
      })
    }
  }
}

async function ask(responder: Responder, envelope: RequestEnvelope, signal: AbortSignal, foreign: boolean) {
  const { party, definition, answer } = responder
  const { type, source, input } = envelope
  try {
    if (foreign && definition.input) await parseValue(definition.input, input, `the input of ${type}`)
    return await answer(input, { type, source, signal })
  } finally {
    party.leave()
  }
}

function definitionOf(request: unknown, call: string): RequestDefinition {
  const id = idOf(request)
  if (!isEventId(id)) throw invalidArgument(call, 'a request or an id such as "pricing.quote"', id)
  return typeof request === 'string' ? { id } : (request as RequestDefinition)
}
