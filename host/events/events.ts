import type { EventDefinition, Events } from '../../plugin-sdk/index.ts'
import { HOST_ID, ownerOf } from '../manifest/names.ts'
import type { EventEnvelope } from '../messages/envelopes.ts'
import { error } from '../problems/problem.ts'
import type { Capability, Part, PluginScope } from '../runtime/capability.ts'
import type { CleanupStack } from '../runtime/cleanup-stack.ts'
import type { Tallies } from '../runtime/tallies.ts'
import type { ScopeContext, ServicesCapability } from '../services/services.ts'
import { Adapters } from './adapters.ts'
import { Aggregator } from './core/aggregator.ts'
import { failuresOf } from './core/dispatch.ts'
import { Route } from './core/route.ts'
import { type Subscriber, standIn } from './core/subscribers.ts'
import { EventPort, type Holder, type PortTerms, Share } from './event-port.ts'
import { createEventsApi } from './events-api.ts'
import { Mailbox, MOST_WAITING_EVENTS } from './mailbox.ts'
import { type Relay, relayOutlet, routeOf } from './relay.ts'
import { Requests } from './requests.ts'
import { Subscription } from './subscription.ts'

export interface EventsDependencies {
  readonly services: ServicesCapability
  /** The host's own. */
  readonly cleanup: CleanupStack
  readonly tallies: Tallies
  readonly checkPayloads: boolean
  readonly relay?: Relay
}

/** `ctx.events`: every plugin's port on the one aggregator. */
export class EventsCapability implements Capability {
  readonly aggregator: Aggregator = new Aggregator()
  readonly requests: Requests
  readonly hostPort: EventPort
  /** The host's own access, which is also the embedding program's. */
  readonly host: Events
  readonly #use: EventsDependencies
  readonly #adapters = new Adapters()
  readonly #ports = new WeakMap<PluginScope, EventPort>()
  readonly #live = new Map<string, EventPort>()
  readonly #mailboxes = new Map<string, Mailbox>()

  constructor(dependencies: EventsDependencies) {
    const { relay, cleanup, checkPayloads } = dependencies
    const party = { ...standIn(HOST_ID), report: cleanup.policy.report }
    this.#use = dependencies
    this.requests = new Requests(relay, checkPayloads)
    this.hostPort = new EventPort(this.aggregator, party, this.#termsFor(HOST_ID))
    this.hostPort.open()
    this.#live.set(HOST_ID, this.hostPort)
    this.host = this.#api(undefined, this.hostPort, this.hostPort, cleanup, {})
    cleanup.addStep(async () => this.hostPort.end('closed'))
    if (!relay) return
    this.aggregator.addOutlet(relayOutlet(relay))
    relay.connect({
      receive: (envelope) => failuresOf(this.aggregator.dispatch(routeOf(envelope, party), envelope.payload, false)),
      answer: async (envelope, signal) => this.requests.answer(envelope, signal),
    })
  }

  /** The ports of the host and of the active plugins. */
  get ports(): EventPort[] {
    return [...this.#live.values()]
  }

  portOf(plugin: PluginScope | undefined): EventPort {
    return plugin ? (this.#ports.get(plugin) as EventPort) : this.hostPort
  }

  /** The word of the plugin that the event is named for counts before that of any other. */
  definitionOf(type: string): EventDefinition | undefined {
    const own = this.#live.get(ownerOf(type))?.definitions.get(type)
    return own ?? this.ports.find(({ definitions }) => definitions.has(type))?.definitions.get(type)
  }

  attach(plugin: PluginScope): Part {
    const { id } = plugin
    const port = new EventPort(this.aggregator, plugin, this.#termsFor(id))
    this.#ports.set(plugin, port)
    // Added first, so that it runs last: what disposers publish is still delivered.
    plugin.cleanup.addStep(async () => port.end('closed'))
    let resume = () => {}
    return {
      api: { events: this.#api(plugin, port, port, plugin.cleanup, {}) },
      commit: () => {
        const mailbox = this.#takeMailbox(id)
        const sendStaged = port.open()
        this.#live.set(id, port)
        resume = () => {
          if (mailbox) this.#deliverMail(mailbox, port)
          sendStaged()
        }
      },
      resume: () => resume(),
      withdraw: () => {
        this.#live.delete(id)
        port.end('withdrawn')
      },
    }
  }

  /** A plugin's events, with registrations that end with `cleanup`. */
  scoped(plugin: PluginScope, cleanup: CleanupStack, context: ScopeContext): Events {
    return this.#shared(plugin, this.portOf(plugin), cleanup, context)
  }

  /** An aggregator for one open view. `hear` brings in an event from outside it. */
  privateBus(
    plugin: PluginScope,
    context: ScopeContext,
  ): { apiFor(cleanup: CleanupStack): Events; hear(event: EventEnvelope): void } {
    const port = new EventPort(new Aggregator(), plugin, { checkPayloads: this.#use.checkPayloads })
    port.open()
    return {
      apiFor: (cleanup) => this.#shared(plugin, port, cleanup, context),
      hear: (event) => port.aggregator.publish(routeOf(event, plugin), event.payload),
    }
  }

  standBy(plugin: PluginScope, wake: () => void): void {
    const { lazy } = plugin.build.manifest
    const owned = this.#ports.get(plugin)?.owned.values() ?? []
    const subscriptions = owned.filter((each) => each instanceof Subscription)
    const expected = [...(lazy?.events ?? []), ...this.awaitedBy(plugin.id)]
    const patternsOf = (list: readonly Subscriber[]) => [...list.map(({ pattern }) => pattern), ...expected]
    // Not at once: a plugin must not start in the middle of another's publish, or of a switch.
    const wakeSoon = () => queueMicrotask(wake)
    this.requests.expect(plugin.id, new Set([...this.#answeredBy(plugin), ...(lazy?.events ?? [])]), wakeSoon)
    const mailbox = this.#mailboxes.get(plugin.id) ?? new Mailbox(this.aggregator.subscribers)
    this.#mailboxes.set(plugin.id, mailbox)
    const plain = patternsOf(subscriptions.filter((each) => this.#needsMail(each)))
    mailbox.listen(plugin.id, plain, this.#use.relay ? patternsOf(subscriptions) : [], wakeSoon)
  }

  /** A live instance can hear nothing more. Its events are kept for the next, and its requests go to others. */
  keepFor(plugin: PluginScope, reason: () => Error): void {
    this.standBy(plugin, () => {})
    this.requests.expect(plugin.id)
    this.requests.noteCrash(plugin.id, this.#answeredBy(plugin), reason)
    this.portOf(plugin).end('closed')
  }

  /** Further patterns that are kept for a plugin while it has no instance. */
  awaitedBy: (plugin: string) => readonly string[] = () => []

  vacate(id: string): void {
    const { letters = [], dropped = 0 } = this.#takeMailbox(id) ?? {}
    if (letters.length === 0) return
    const message = `${id} never heard ${letters.length + dropped} of the events that were waiting for it to start`
    this.hostPort.party.report(error('EVENTS_DROPPED', message, 'Publish them again, if they still matter.'))
  }

  #answeredBy(plugin: PluginScope): string[] {
    return this.requests.list().flatMap(({ type, party }) => (party === plugin ? type : []))
  }

  #termsFor(id: string): PortTerms {
    const { checkPayloads, relay, tallies } = this.#use
    return { checkPayloads, relay, tally: tallies.of(id) }
  }

  #shared(plugin: PluginScope, port: EventPort, cleanup: CleanupStack, context: ScopeContext): Events {
    const share = new Share(port)
    cleanup.addStep(async () => share.end())
    return this.#api(plugin, port, share, cleanup, context)
  }

  #api(
    plugin: PluginScope | undefined,
    port: EventPort,
    holder: Holder,
    cleanup: CleanupStack,
    context: ScopeContext,
  ): Events {
    const createScope = (inner: CleanupStack) => this.#use.services.createScope(plugin, inner, context)
    const features = { requests: this.requests, adapters: this.#adapters, workshop: { cleanup, createScope } }
    return createEventsApi(port, holder, features)
  }

  /** Whether it needs every letter. A relay keeps for a group the events that it carries. */
  #needsMail({ grouped }: Subscriber): boolean {
    return !(grouped && this.#use.relay)
  }

  #takeMailbox(id: string): Mailbox | undefined {
    const mailbox = this.#mailboxes.get(id)
    this.#mailboxes.delete(id)
    mailbox?.close()
    this.requests.expect(id)
    return mailbox
  }

  #deliverMail({ letters, dropped }: Mailbox, { party }: EventPort): void {
    for (const { payload, info, forGroups } of letters.splice(0)) {
      const route = new Route({ id: info.type, version: info.version }, party, info)
      const subscribers = this.aggregator.subscribers
        .matching(route.patterns)
        .filter((other) => other.party === party && (forGroups || this.#needsMail(other)))
      this.aggregator.deliverTo(subscribers, route, payload)
    }
    if (dropped === 0) return
    const message = `it missed ${dropped} events while it was starting, as only ${MOST_WAITING_EVENTS} can wait`
    party.report(error('EVENTS_DROPPED', message, 'Make it start and stop faster, or upgrade it at a quieter time.'))
  }
}
