import { readDefinition } from '../events/definitions.ts'
import { checkPayload } from '../events/payload-check.ts'
import type { EventEnvelope } from '../messages/envelopes.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { Tab } from './channel.ts'

/** Enough for each view of a full page to say something. */
const MOST_BROADCASTS_A_TURN = 2000

/** What one plugin sends to open views. */
export class ViewEvents {
  readonly #source: string
  readonly #broadcasts = new Map<Tab, number>()

  constructor(source: string) {
    this.#source = source
  }

  envelopeOf(event: unknown, payload: unknown, call: string): EventEnvelope {
    const { id: type, version, schema } = readDefinition(event, call)
    checkPayload(schema, payload, type)
    return { type, source: this.#source, payload, ...(version !== undefined && { version }) }
  }

  /** Views hear in microtasks, where the aggregator sees no depth, and an echo would never let the host go on. */
  broadcast(tab: Tab, event: unknown, payload: unknown): void {
    const envelope = this.envelopeOf(event, payload, 'view.broadcast')
    if (this.#broadcasts.size === 0) setImmediate(() => this.#broadcasts.clear())
    const count = (this.#broadcasts.get(tab) ?? 0) + 1
    this.#broadcasts.set(tab, count)
    if (count > MOST_BROADCASTS_A_TURN)
      throw new MortiseError(
        'EVENT_LOOP',
        `${envelope.type} was cut off, after ${MOST_BROADCASTS_A_TURN} broadcasts to one page without a pause`,
        'A view hears its own broadcasts too. Broadcast only when something has changed.',
      )
    tab.broadcast(envelope)
  }
}
