import timers from 'node:timers'
import timersPromises from 'node:timers/promises'
import { promisify } from 'node:util'
import { isThenable } from './within.ts'

type Callback = (...args: unknown[]) => unknown
type Handle = NodeJS.Timeout | NodeJS.Immediate

export const TIMER_NAMES = [
  'setTimeout',
  'setInterval',
  'setImmediate',
  'clearTimeout',
  'clearInterval',
  'clearImmediate',
] as const

const SWEEP_FLOOR = 64

/** The timers that a plugin's code is compiled against. They end with it, and their errors carry its name. */
export class OwnedTimers {
  readonly globals: Record<(typeof TIMER_NAMES)[number], unknown>
  readonly #live = new Set<Handle>()
  readonly #running = new Set<Promise<unknown>>()
  readonly #onError: (thrown: unknown) => void
  #sweepAt = SWEEP_FLOOR
  #ended = false

  constructor(onError: (thrown: unknown) => void) {
    this.#onError = onError
    const timeout = (callback: Callback, ms?: number, ...args: unknown[]) =>
      this.#start(callback, args, (run) => setTimeout(run, ms))
    const interval = (callback: Callback, ms?: number, ...args: unknown[]) =>
      this.#start(callback, args, (run) => setInterval(run, ms))
    const immediate = (callback: Callback, ...args: unknown[]) => this.#start(callback, args, setImmediate)
    this.globals = {
      setTimeout: Object.assign(timeout, { [promisify.custom]: this.#sleep }),
      setInterval: interval,
      setImmediate: Object.assign(immediate, { [promisify.custom]: timersPromises.setImmediate }),
      clearTimeout,
      clearInterval,
      clearImmediate,
    }
  }

  /** Stands in for `node:timers` and `node:timers/promises`. */
  builtin(name: string): object | undefined {
    const promises = () => ({ ...timersPromises, setTimeout: this.#sleep, setInterval: this.#ticks.bind(this) })
    if (name === 'timers/promises') return promises()
    return name === 'timers' ? { ...timers, ...this.globals, promises: promises() } : undefined
  }

  /** Settles when the async callbacks that are running now have. */
  get running(): Promise<unknown> | undefined {
    return this.#running.size > 0 ? Promise.all(this.#running) : undefined
  }

  endIntervals(): void {
    for (const handle of this.#live) if (Reflect.get(handle, '_repeat')) cancel(handle)
  }

  end(): void {
    this.#ended = true
    for (const handle of this.#live) cancel(handle)
    this.#live.clear()
  }

  #start(callback: Callback, args: unknown[], schedule: (run: () => void) => Handle): Handle {
    if (typeof callback !== 'function') throw new TypeError('The "callback" argument must be of type function.')
    const handle = schedule(() => {
      if (this.#ended) return cancel(handle)
      try {
        const result = callback.apply(handle, args)
        if (isThenable(result)) this.#follow(result)
      } catch (thrown) {
        this.#onError(thrown)
      }
    })
    if (this.#ended) cancel(handle)
    else this.#live.add(handle)
    // A timer can end by firing or by any of several calls, so the ended ones are swept out instead of tracked.
    if (this.#live.size > this.#sweepAt) {
      for (const other of this.#live) if (Reflect.get(other, '_destroyed')) this.#live.delete(other)
      this.#sweepAt = Math.max(SWEEP_FLOOR, this.#live.size * 2)
    }
    return handle
  }

  #follow(result: PromiseLike<unknown>): void {
    const running: Promise<unknown> = Promise.resolve(result)
      .catch(this.#onError)
      .then(() => this.#running.delete(running))
    this.#running.add(running)
  }

  /** When the plugin stops, a sleeper is never woken: rejecting would raise an error that nobody can handle. */
  readonly #sleep = (ms?: number, value?: unknown, options: { signal?: AbortSignal; ref?: boolean } = {}) =>
    new Promise((resolve, reject) => {
      const { signal } = options
      const abort = () => {
        cancel(handle)
        timersPromises.setTimeout(0, value, { signal }).then(resolve, reject)
      }
      const wake = () => {
        signal?.removeEventListener('abort', abort)
        resolve(value)
      }
      const handle = this.#start(wake, [], (run) => setTimeout(run, ms))
      if (options.ref === false) handle.unref()
      if (signal?.aborted) abort()
      else signal?.addEventListener('abort', abort, { once: true })
    })

  async *#ticks(ms?: number, value?: unknown, options?: { signal?: AbortSignal }): AsyncGenerator<unknown> {
    for (;;) yield await this.#sleep(ms, value, options)
  }
}

function cancel(handle: Handle): void {
  if ('refresh' in handle) clearTimeout(handle)
  else clearImmediate(handle)
}
