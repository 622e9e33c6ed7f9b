import type { Events, Registration } from '../../plugin-sdk/index.ts'
import { error } from '../problems/problem.ts'
import type { Capability, Part, PluginScope } from '../runtime/capability.ts'
import type { CleanupStack } from '../runtime/cleanup-stack.ts'
import { Aggregator, type Party } from './aggregator.ts'
import { EventPort } from './event-port.ts'
import { Mailbox, MOST_WAITING_EVENTS } from './mailbox.ts'

/** `ctx.events`: every plugin's port on the one aggregator. */
export class EventsCapability implements Capability {
  /** The host's own access, which is also the embedding program's. */
  readonly host: Events
  readonly #aggregator = new Aggregator()
  readonly #ports = new WeakMap<PluginScope, EventPort>()
  readonly #mailboxes = new Map<string, Mailbox>()

  constructor(host: Party) {
    const port = new EventPort(this.#aggregator, host)
    port.open()
    this.host = port.api()
  }

  attach(plugin: PluginScope): Part {
    const port = new EventPort(this.#aggregator, plugin)
    this.#ports.set(plugin, port)
    // Added first, so that it runs last: what disposers publish is still delivered.
    plugin.cleanup.addStep(async () => port.end('closed'))
    let resume = () => {}
    return {
      api: { events: port.api() },
      commit: () => {
        const mailbox = this.#takeMailbox(plugin.id)
        const sendStaged = port.open()
        resume = () => {
          if (mailbox) this.#deliverMail(mailbox, port)
          sendStaged()
        }
      },
      resume: () => resume(),
      withdraw: () => port.end('withdrawn'),
    }
  }

  /** A plugin's events, with subscriptions that end with `cleanup`. */
  scoped(plugin: PluginScope, cleanup: CleanupStack): Events {
    const owned = new Set<Registration>()
    cleanup.addStep(async () => {
      for (const registration of owned) registration.dispose()
    })
    return (this.#ports.get(plugin) as EventPort).api(owned)
  }

  standBy(plugin: PluginScope, wake: () => void): void {
    const subscribed = [...(this.#ports.get(plugin)?.subscribers ?? [])].map(({ pattern }) => pattern)
    const patterns = new Set([...subscribed, ...(plugin.build.manifest.lazy?.events ?? [])])
    const mailbox = this.#mailboxes.get(plugin.id) ?? new Mailbox(this.#aggregator)
    this.#mailboxes.set(plugin.id, mailbox)
    // Not at once: a plugin must not start in the middle of another's publish, or of a switch.
    mailbox.listen(plugin, patterns, () => queueMicrotask(wake))
  }

  vacate(id: string): void {
    this.#takeMailbox(id)
  }

  #takeMailbox(id: string): Mailbox | undefined {
    const mailbox = this.#mailboxes.get(id)
    this.#mailboxes.delete(id)
    mailbox?.close()
    return mailbox
  }

  #deliverMail({ letters, dropped }: Mailbox, port: EventPort): void {
    for (const { payload, info } of letters.splice(0)) {
      const subscribers = this.#aggregator.subscribersOf(info.type).filter((other) => port.subscribers.has(other))
      this.#aggregator.deliver(subscribers, payload, info, port.party)
    }
    if (dropped === 0) return
    const message = `it missed ${dropped} events while it was starting, as only ${MOST_WAITING_EVENTS} can wait`
    port.party.report(
      error('EVENTS_DROPPED', message, 'Make it start and stop faster, or upgrade it at a quieter time.'),
    )
  }
}
