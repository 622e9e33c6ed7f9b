import { AsyncLocalStorage } from 'node:async_hooks'
import { performance } from 'node:perf_hooks'
import { setImmediate } from 'node:timers'
import type { EventInfo } from '../../../plugin-sdk/index.ts'
import { DEEPEST_ECHO, loopIn, reportLoop } from './echo-guard.ts'
import type { Route } from './route.ts'

/** Async handlers are suspect once they have followed each other so often, and for so long, with no turn for I/O. */
const SUSPECT_ROUNDS = 10
const SUSPECT_MS = 100
/** An echo that doubles runs out of memory long before it is deep, so events on their third lap are counted too. */
const MOST_THIRD_LAPS = 10_000

interface Watch {
  readonly trails: AsyncLocalStorage<readonly EventInfo[]>
  readonly echoing: Set<string>
  thirdLaps: number
}

/**
 * Cuts off an echo that passes through an `await` without ever giving way to I/O, as one around a SQLite query does:
 * it would freeze the host. Following events across an `await` is slow, so that is done only while the event loop is held.
 */
export class AwaitedEchoGuard {
  readonly #clock: { revision: number }
  #inRound = false
  #rounds = 0
  #since = 0
  #watch: Watch | undefined

  /** The clock moves on when watching starts and ends. */
  constructor(clock: { revision: number }) {
    this.#clock = clock
  }

  get watching(): boolean {
    return this.#watch !== undefined
  }

  /** A handler has returned a promise. All that do so before any of them can go on make one round. */
  notePromise(): void {
    if (this.#inRound || this.#watch) return
    this.#inRound = true
    void Promise.resolve().then(this.#endRound)
    if (this.#rounds++ === 0) {
      this.#since = performance.now()
      setImmediate(this.#endTurn)
    } else if (this.#rounds >= SUSPECT_ROUNDS && performance.now() - this.#since >= SUSPECT_MS) {
      this.#watch = { trails: new AsyncLocalStorage(), echoing: new Set(), thirdLaps: 0 }
      this.#clock.revision++
    }
  }

  /** Gives nothing if the event is cut. */
  around<T>({ info, publisher }: Route, dispatch: () => T): T | undefined {
    const watch = this.#watch
    if (!watch) return dispatch()
    const trail = watch.trails.getStore() ?? []
    if (trail.length > 0 && watch.echoing.has(info.type)) return undefined
    const laps = trail.filter(({ type }) => type === info.type).length
    const spreading = laps >= 2 && ++watch.thirdLaps > MOST_THIRD_LAPS
    if (trail.length < DEEPEST_ECHO && !spreading) return watch.trails.run([...trail, info], dispatch)
    const loop = loopIn(trail, info)
    for (const { type } of loop) watch.echoing.add(type)
    reportLoop(publisher, loop, 'because they kept the host from all other work')
    return undefined
  }

  readonly #endRound = (): void => {
    this.#inRound = false
  }

  readonly #endTurn = (): void => {
    this.#rounds = 0
    if (!this.#watch) return
    this.#watch.trails.disable()
    this.#watch = undefined
    this.#clock.revision++
  }
}
