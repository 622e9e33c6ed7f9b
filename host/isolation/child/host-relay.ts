import type { EventDefinition, Registration } from '../../../plugin-sdk/index.ts'
import type { Inlet, Interest, Relay } from '../../events/relay.ts'
import type { EventEnvelope, RequestEnvelope } from '../../messages/envelopes.ts'
import { MortiseError } from '../../problems/mortise-error.ts'
import { decodeFailures, encodeFailures } from '../failures.ts'
import type { HostLink } from './host-link.ts'

/** The child's relay: every event goes to the host, and each subscription has a twin there. */
export class HostRelay implements Relay {
  /** Cleared when the plugin is withdrawn. What it publishes from then on is for its next instance's handlers. */
  listening = true
  readonly withdrawsOffers = true
  readonly #link: HostLink
  readonly #interests = new Map<number, Interest>()
  readonly #definitions = new Map<string, EventDefinition>()
  /** The host's number for the delivery whose handler is running. */
  #delivery: number | undefined

  constructor(link: HostLink) {
    this.#link = link
  }

  connect(inlet: Inlet): void {
    this.#link.peer.serve({
      deliver: async (key, event, delivery) => {
        const interest = this.#interests.get(key)
        this.#delivery = delivery
        // It may have been paused or ended while the event was on its way.
        const failures = interest?.deliver(event).then(encodeFailures, () => null)
        this.#delivery = undefined
        return failures ?? null
      },
      answer(request) {
        return inlet.answer(request, this.signal)
      },
      validate: async (type, payload) => {
        const result = (await this.#definitions.get(type)?.schema?.['~standard'].validate(payload)) ?? {
          value: undefined,
        }
        if (!result.issues) return { value: result.value }
        return {
          issues: result.issues.map(({ message, path }) => ({
            message,
            path: path?.map((step) => String(typeof step === 'object' ? step.key : step)),
          })),
        }
      },
    })
  }

  carries(): boolean {
    return true
  }

  isHeard(type: string): boolean {
    return this.#link.ask('isHeard', [type])
  }

  send(envelope: EventEnvelope, awaited: boolean): ReturnType<Relay['send']> {
    const what = `the payload of ${envelope.type}`
    if (awaited)
      return this.#link.peer
        .call('publish', [envelope, this.listening, true, this.#delivery], { what })
        .then(decodeFailures)
    return void this.#link.peer.tell('publish', [envelope, this.listening, false, this.#delivery], what)
  }

  listen(interest: Interest): Registration {
    const key = this.#link.nextKey()
    const { deliver: _deliver, ...terms } = interest
    this.#interests.set(key, interest)
    this.#link.peer.tell('listen', [key, terms])
    return this.#link.registration(key, () => this.#interests.delete(key))
  }

  offer(type: string): Registration {
    const key = this.#link.nextKey()
    this.#link.peer.tell('offer', [key, type])
    return this.#link.registration(key)
  }

  request(envelope: RequestEnvelope, signal: AbortSignal): Promise<unknown> {
    return this.#link.peer.call('request', [envelope], { signal, what: `the input of ${envelope.type}` })
  }

  learn(definition: EventDefinition): void {
    const { id, version, reach, expose, schema } = definition
    this.#definitions.set(id, definition)
    this.#link.peer.tell('learn', [{ id, version, reach, expose }, schema !== undefined])
  }

  intercepting(): never {
    const message = 'an isolated plugin cannot intercept events, since a publisher cannot wait for its process'
    throw new MortiseError('ISOLATION_IMPOSSIBLE', message, 'Intercept from a plugin that runs in the host.')
  }
}
