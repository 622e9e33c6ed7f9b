import type { Events, ReceivedEvent } from '../../plugin-sdk/index.ts'
import { invalidArgument, requireMilliseconds } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { formatDuration } from '../runtime/timing.ts'
import { type Deferred, deferred } from '../runtime/within.ts'
import { type Place, subscribe } from './subscribe.ts'

type Received = ReceivedEvent<unknown>

/** When the plugin stops it never settles: rejecting would raise an error that nobody can handle. */
export function nextEvent(
  place: Place,
  event: unknown,
  options: Parameters<Events['next']>[1] = {},
): Promise<Received> {
  const { filter, signal, timeout } = options
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted()
    if (timeout !== undefined) requireMilliseconds(timeout, place.call)
    const subscription = subscribe(place, event, (payload, info) => resolve({ ...info, payload }), {
      filter,
      once: true,
    })
    const giveUp = (reason: unknown) => {
      subscription.end(false)
      reject(reason)
    }
    const abort = () => giveUp(signal?.reason)
    const late = () => {
      const message = `no ${subscription.pattern} came within ${formatDuration(timeout ?? 0)}`
      giveUp(new MortiseError('EVENT_TIMEOUT', message, 'Check that something publishes it, or wait longer.'))
    }
    const timer = timeout === undefined ? undefined : setTimeout(late, timeout)
    signal?.addEventListener('abort', abort)
    subscription.onEnd(() => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', abort)
    })
  })
}

export function streamEvents(
  place: Place,
  event: unknown,
  { filter, signal, limit = 1000, overflow = 'throw' }: Parameters<Events['stream']>[1] = {},
): AsyncIterableIterator<Received> {
  if (!Number.isInteger(limit) || limit < 1) throw invalidArgument(place.call, 'a limit of 1 or more', limit)
  if (overflow !== 'throw' && overflow !== 'drop-oldest')
    throw invalidArgument(place.call, '"throw" or "drop-oldest" as overflow', overflow)
  const { party } = place.port
  const buffer: Received[] = []
  let arrival: Deferred | undefined
  let overflowed = false
  let inLoop = false
  let holding = false

  const wake = () => {
    arrival?.resolve()
    arrival = undefined
  }
  const release = () => {
    if (holding) party.leave()
    holding = false
  }
  const keep = (received: Received) => {
    if (buffer.length >= limit && overflow === 'throw') {
      overflowed = true
      return subscription.end(false)
    }
    if (buffer.push(received) > limit) buffer.shift()
    wake()
  }
  const subscription = subscribe(place, event, (payload, info) => keep({ ...info, payload }), { filter, signal })
  subscription.onEnd((withdrawn) => {
    // The next instance never hears what is in the buffer, so this one stays until its loop has finished.
    holding = withdrawn && inLoop
    if (holding) party.enter()
    if (!withdrawn && !overflowed) buffer.length = 0
    wake()
  })

  const iterator: AsyncIterableIterator<Received> = {
    [Symbol.asyncIterator]: () => iterator,
    async next() {
      inLoop = true
      while (buffer.length === 0 && subscription.terms) {
        arrival ??= deferred()
        await arrival.promise
      }
      const value = buffer.shift()
      if (value) return { value, done: false }
      release()
      if (!overflowed) return { value: undefined, done: true }
      overflowed = false
      const hint = 'Make the loop quicker, raise "limit", or set overflow: "drop-oldest".'
      throw new MortiseError(
        'EVENTS_OVERFLOW',
        `the loop over ${subscription.pattern} fell ${limit} events behind`,
        hint,
      )
    },
    async return() {
      subscription.end(false)
      buffer.length = 0
      release()
      return { value: undefined, done: true }
    },
  }
  return iterator
}
