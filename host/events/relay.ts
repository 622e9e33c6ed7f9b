import type { EventDefinition, HandlerFailure, Registration } from '../../plugin-sdk/index.ts'
import { HOST_ID } from '../manifest/names.ts'
import type { EventEnvelope, RequestEnvelope } from '../messages/envelopes.ts'
import { problemFromThrown } from '../problems/thrown.ts'
import type { Outlet } from './core/route.ts'
import { Route } from './core/route.ts'
import type { Party } from './core/subscribers.ts'

/** What a relay brings in from other processes. */
export interface Inlet {
  /** Delivers to this process's interceptors, handlers and remote clients, but not to groups. Never rejects. */
  receive(envelope: EventEnvelope): Promise<HandlerFailure[]>
  /** Has a responder in this process answer. Rejects with what it threw, or with REQUEST_UNANSWERED. */
  answer(envelope: RequestEnvelope, signal?: AbortSignal): Promise<unknown>
}

/** One live subscription. */
export interface Interest {
  readonly plugin: string
  readonly pattern: string
  readonly priority: number
  /** Its name within the plugin. */
  readonly group?: string
  /** It outlasts its plugin's withdrawal. */
  readonly lingers?: boolean
  /**
   * Calls this subscription's handler alone, and resolves to its failure, if any, which has been reported.
   * Rejects if the subscription is paused or has ended.
   */
  deliver(envelope: EventEnvelope): Promise<HandlerFailure[]>
}

/** The aggregator's way to other processes: to a cluster's hosts, or from an isolated plugin to its host. */
export interface Relay {
  /** Called once, before any plugin starts. */
  connect(inlet: Inlet): void
  /** Whether such events leave this process. Its own handlers hear them at once, so they must not come back. */
  carries(definition: EventDefinition): boolean
  /**
   * Called in the order published, before any handler, so it must copy the payload at once. What it throws or
   * rejects with is reported to the publisher. If `awaited`, the publisher waits for it to settle.
   */
  send(envelope: EventEnvelope, awaited: boolean): Promise<readonly HandlerFailure[]> | undefined
  /**
   * Told of each subscription as it goes live, in the synchronous switch. One with a group hears the events that
   * the relay carries, this process's own included, only through `deliver`.
   */
  listen(interest: Interest): Registration | undefined
  /** Told of each responder as it goes live. */
  offer(type: string): Registration
  /** The other side takes a withdrawn plugin's responders out of turn, so here they last until it is disposed. */
  readonly withdrawsOffers?: boolean
  /** Told what a plugin that is idle or restarting may answer once it has started. Without `patterns`, it has, or is gone. */
  expect?(plugin: string, patterns?: Iterable<string>, wake?: () => void): void
  /** Asked when no responder is in this process. Rejects with `unanswered(type)` if there is none anywhere. */
  request(envelope: RequestEnvelope, signal: AbortSignal): Promise<unknown>
  /** Told of each definition that a plugin uses. */
  learn?(definition: EventDefinition): void
  /** Whether anyone beyond it listens. Without it, someone may. */
  isHeard?(type: string): boolean
  /** Told before an interceptor is added, which it may refuse by throwing. */
  intercepting?(): void
}

export function relayOutlet(relay: Relay): Outlet {
  const leaves = ({ foreign, definition }: Route) => !foreign && relay.carries(definition)
  return {
    isHeard: (route) => leaves(route) && (relay.isHeard?.(route.info.type) ?? true),
    exitFor(route) {
      if (!leaves(route)) return undefined
      const { info, definition, publisher } = route
      const fail = (error: unknown) => {
        const doing = `${info.type} was heard only in this process`
        publisher.report(problemFromThrown(error, 'EVENT_NOT_RELAYED', doing, 'Publish it again once that is mended.'))
        return [{ plugin: HOST_ID, error }]
      }
      return (payload, awaited) => {
        try {
          const envelope = { ...info, expose: definition.expose, reach: definition.reach, payload }
          return relay.send(envelope, awaited)?.catch(fail)
        } catch (error) {
          return Promise.resolve(fail(error))
        }
      }
    },
  }
}

/** The route of one event that has come from another process. */
export function routeOf({ type, version, expose, reach, source, user }: EventEnvelope, party: Party): Route {
  const route = new Route({ id: type, version, expose, reach }, party, { source, user })
  route.foreign = true
  route.reaches = ({ grouped }) => !grouped
  return route
}
