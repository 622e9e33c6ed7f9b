import type { EventInfo } from '../../../plugin-sdk/index.ts'
import { problemFromThrown } from '../../problems/thrown.ts'
import type { Party } from './subscribers.ts'

/** Keeps the plugin from being disposed while its handler runs. Never rejects: it gives the failure, if any. */
export function follow(
  result: PromiseLike<unknown>,
  party: Party,
  info: EventInfo,
): Promise<{ error: unknown } | undefined> {
  party.enter()
  return Promise.resolve(result).then(
    () => void party.leave(),
    (error) => {
      reportFailure(error, party, info)
      party.leave()
      return { error }
    },
  )
}

export function reportFailure(thrown: unknown, party: Party, { type }: Pick<EventInfo, 'type'>): void {
  const doing = `its handler for ${type} failed`
  const problem = problemFromThrown(
    thrown,
    'HANDLER_FAILED',
    doing,
    'Fix the handler. The other handlers ran as usual.',
  )
  party.report(problem.message.startsWith(doing) ? problem : { ...problem, message: `${doing}: ${problem.message}` })
}
