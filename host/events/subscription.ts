import type { EventDefinition, EventFamily, EventHandler, Registration } from '../../plugin-sdk/index.ts'
import { HOST_ID } from '../manifest/names.ts'
import type { EventEnvelope } from '../messages/envelopes.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { failuresOf } from './core/dispatch.ts'
import { type Party, type Subscriber, type SubscriberTable, standIn } from './core/subscribers.ts'
import type { EventPort, Holder, Owned } from './event-port.ts'
import { routeOf } from './relay.ts'

/** What `off` finds a subscription by. */
export interface Identity {
  readonly handler: unknown
  readonly owner?: object
}

export interface SubscriptionTerms {
  readonly port: EventPort
  readonly holder: Holder
  readonly table: SubscriberTable
  readonly event: EventDefinition | EventFamily | undefined
  /** Absent for a subscription that the host made for the plugin, which the plugin cannot end. */
  identity: Identity | undefined
  handler: EventHandler<unknown>
  group?: string
  lingers?: boolean
  endings?: ((withdrawn: boolean) => void)[]
}

const NOBODY = standIn(HOST_ID)

export class Subscription implements Subscriber, Owned {
  readonly pattern: string
  readonly priority: number
  party: Party
  call: EventHandler<unknown> | undefined
  order = 0
  tableLink: Subscriber['tableLink']
  portLink: Owned['portLink']
  /** Cleared when it ends, so that a route's stale list keeps nothing of the plugin alive. */
  terms: SubscriptionTerms | undefined

  constructor(pattern: string, priority: number, terms: SubscriptionTerms) {
    this.pattern = pattern
    this.priority = priority
    this.party = terms.port.party
    this.call = terms.handler
    this.terms = terms
  }

  get lingers(): boolean {
    return this.terms?.lingers === true
  }

  get grouped(): boolean {
    return this.terms?.group !== undefined
  }

  definitionOf(type: string): EventDefinition | undefined {
    const event = this.terms?.event
    return event && 'members' in event ? event.members.find(({ id }) => id === type) : event
  }

  onEnd(ending: (withdrawn: boolean) => void): void {
    if (!this.terms) ending(false)
    else this.terms.endings = [...(this.terms.endings ?? []), ending]
  }

  show(): void {
    if (!this.terms) return
    const { table, port } = this.terms
    table.link(this)
    const relayed = port.terms.relay && table === port.aggregator.subscribers && this.#tellRelay(this.terms)
    if (relayed) this.onEnd(() => relayed.dispose())
  }

  end(withdrawn: boolean): void {
    const { terms } = this
    if (!terms) return
    this.terms = undefined
    this.call = undefined
    this.party = NOBODY
    terms.table.unlink(this)
    terms.holder.remove(this)
    if (terms.endings) for (const ending of terms.endings) ending(withdrawn)
  }

  #tellRelay({ port, group }: SubscriptionTerms): Registration | undefined {
    const { pattern, priority, party } = this
    const deliver = async (envelope: EventEnvelope) => {
      const dispatch = this.call && port.aggregator.deliverTo([this], routeOf(envelope, party), envelope.payload)
      const failures = dispatch && (await failuresOf(dispatch))
      if (failures && !dispatch.runs[0]?.notTaken) return failures
      throw new MortiseError('SUBSCRIPTION_ENDED', `${party.id} is not listening to ${pattern}`, '')
    }
    return port.terms.relay?.listen({ plugin: party.id, pattern, priority, group, lingers: this.lingers, deliver })
  }
}
