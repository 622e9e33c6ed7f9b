import type { HandlerFailure } from '../../../plugin-sdk/index.ts'
import { isThenable } from '../../runtime/within.ts'
import { checkPayload } from '../payload-check.ts'
import { follow, reportFailure } from './call-handler.ts'
import type { Route } from './route.ts'
import type { Subscriber } from './subscribers.ts'

export interface HandlerRun {
  readonly plugin: string
  /** Unset while it is still running. */
  ms?: number
  failure?: { readonly error: unknown }
  notTaken?: boolean
}

/** What became of one event. */
export interface Dispatch {
  readonly suppressedBy?: string
  readonly runs: readonly HandlerRun[]
  readonly pending: readonly Promise<unknown>[]
  /** Failures beyond the exits. They are known once all that is pending has settled. */
  readonly elsewhere: readonly HandlerFailure[]
}

/** What a handler resolves to if it stands for one elsewhere that has since been paused or ended. */
export const NOT_TAKEN: unique symbol = Symbol('not taken')

export const NOT_DISPATCHED: Dispatch = { runs: [], pending: [], elsewhere: [] }

/** The long way to deliver an event: past interceptors and exits, keeping an account of each handler. */
export function dispatchInFull(route: Route, payload: unknown, awaited: boolean): Dispatch {
  const { info, interceptors, exits, subscribers, foreign } = route
  const suppressor = interceptors.find((interceptor) => suppresses(interceptor, route, payload))
  if (suppressor) return { ...NOT_DISPATCHED, suppressedBy: suppressor.party.id }

  const runs: HandlerRun[] = []
  const pending: Promise<unknown>[] = []
  const elsewhere: HandlerFailure[] = []
  // Exits come first, so that an event leaves before those that its handlers publish.
  for (const exit of exits) {
    const leaving = exit(payload, awaited)
    if (leaving && awaited) pending.push(leaving.then((failures) => elsewhere.push(...failures)))
  }
  for (const subscriber of subscribers) {
    const { call, party } = subscriber
    if (call === undefined) continue
    const run: HandlerRun = { plugin: party.id }
    const started = performance.now()
    const finish = (failure?: HandlerRun['failure']) => Object.assign(run, { ms: performance.now() - started, failure })
    runs.push(run)
    try {
      const expected = foreign ? subscriber.definitionOf?.(info.type) : undefined
      if (expected && (expected.version ?? 1) === (info.version ?? 1)) checkPayload(expected.schema, payload, info.type)
      const result = call(payload, info)
      if (isThenable(result)) {
        const noted = Promise.resolve(result).then((value) => Object.assign(run, { notTaken: value === NOT_TAKEN }))
        pending.push(follow(noted, party, info).then(finish))
      } else finish()
    } catch (error) {
      finish({ error })
      reportFailure(error, party, info)
    }
  }
  return { runs, pending, elsewhere }
}

export async function failuresOf({ runs, pending, elsewhere }: Dispatch): Promise<HandlerFailure[]> {
  await Promise.all(pending)
  return [...runs.flatMap(({ plugin, failure }) => (failure ? [{ plugin, ...failure }] : [])), ...elsewhere]
}

function suppresses({ call, party }: Subscriber, { info }: Route, payload: unknown): boolean {
  try {
    const result = call?.(payload, info)
    if (!isThenable(result)) return result === false
    void follow(result, party, info)
    throw new Error('an interceptor must decide at once, and this one is async')
  } catch (thrown) {
    reportFailure(thrown, party, info)
    return false
  }
}
