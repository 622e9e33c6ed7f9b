import { AsyncResource } from 'node:async_hooks'
import { isThenable } from '../../runtime/within.ts'
import { AwaitedEchoGuard } from './awaited-echo-guard.ts'
import { follow, reportFailure } from './call-handler.ts'
import { type Dispatch, dispatchInFull, NOT_DISPATCHED } from './dispatch.ts'
import { EchoGuard } from './echo-guard.ts'
import type { Outlet, Route } from './route.ts'
import { type Subscriber, SubscriberTable } from './subscribers.ts'

/** Sees every event, and must call `dispatch` for it. */
export type Observer = (route: Route, payload: unknown, dispatch: () => Dispatch) => Dispatch

/** Runs work as if it were still part of a dispatch. */
export type Resume = <T>(work: () => T) => T

/**
 * Delivers events to subscribers, synchronously and in order, keeping each handler's failure to itself.
 * Every other feature marks the routes that it touches, so a plain route pays for none.
 */
export class Aggregator {
  /** Moves on whenever a route may have to change. */
  revision = 0
  readonly subscribers: SubscriberTable = new SubscriberTable(this)
  readonly interceptors: SubscriberTable = new SubscriberTable(this)
  readonly #echoes = new EchoGuard()
  readonly #awaitedEchoes = new AwaitedEchoGuard(this)
  readonly #outlets: Outlet[] = []
  #observer: Observer | undefined

  addOutlet(outlet: Outlet): void {
    this.#outlets.push(outlet)
    this.revision++
  }

  observe(observer: Observer | undefined): void {
    this.#observer = observer
    this.revision++
  }

  publish(route: Route, payload: unknown): void {
    if (route.revision !== this.revision) this.#lay(route)
    if (!route.plain) return void this.dispatch(route, payload, false)
    const { subscribers, info } = route
    if (!this.#echoes.enter(info, route.publisher)) return
    for (let index = 0; index < subscribers.length; index++) {
      const { call, party } = subscribers[index] as Subscriber
      if (call === undefined) continue
      try {
        const result = call(payload, info)
        if (result === undefined || !isThenable(result)) continue
        void follow(result, party, info)
        this.#awaitedEchoes.notePromise()
      } catch (thrown) {
        reportFailure(thrown, party, info)
      }
    }
    this.#echoes.leave()
  }

  /** Publishes, and gives an account of it. */
  dispatch(route: Route, payload: unknown, awaited: boolean): Dispatch {
    if (route.revision !== this.revision) this.#lay(route)
    return this.#run(route, payload, awaited)
  }

  /** Hands an event that has already been published to subscribers that did not get it then. */
  deliverTo(subscribers: readonly Subscriber[], route: Route, payload: unknown): Dispatch {
    route.subscribers = subscribers
    return this.#run(route, payload, false)
  }

  /** For a handler that goes on in another process. */
  capture(): Resume {
    const [trail, context] = [this.#echoes.trail, new AsyncResource('mortise.dispatch')]
    return (work) => context.runInAsyncScope(() => this.#echoes.within(trail, work))
  }

  isHeard(route: Route): boolean {
    if (route.revision !== this.revision) this.#lay(route)
    return route.subscribers.some(({ call }) => call) || this.#outlets.some((outlet) => outlet.isHeard(route))
  }

  #run(route: Route, payload: unknown, awaited: boolean): Dispatch {
    if (!this.#echoes.enter(route.info, route.publisher)) return NOT_DISPATCHED
    const dispatch = () => dispatchInFull(route, payload, awaited)
    const observed = () => (this.#observer ? this.#observer(route, payload, dispatch) : dispatch())
    try {
      const outcome = this.#awaitedEchoes.around(route, observed) ?? NOT_DISPATCHED
      if (outcome.pending.length > 0) this.#awaitedEchoes.notePromise()
      return outcome
    } finally {
      this.#echoes.leave()
    }
  }

  #lay(route: Route): void {
    const subscribers = this.subscribers.matching(route.patterns)
    route.subscribers = route.reaches ? subscribers.filter(route.reaches) : subscribers
    route.interceptors = this.interceptors.matching(route.patterns)
    route.exits = this.#outlets.flatMap((outlet) => outlet.exitFor(route) ?? [])
    const watched = this.#observer !== undefined || this.#awaitedEchoes.watching
    route.plain = route.interceptors.length + route.exits.length === 0 && !route.foreign && !watched
    route.revision = this.revision
  }
}
