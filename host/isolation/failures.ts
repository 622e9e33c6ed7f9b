import type { HandlerFailure } from '../../plugin-sdk/index.ts'
import { decodeError, encodeError } from '../messages/errors.ts'
import type { SentFailures } from './protocol.ts'

export function encodeFailures(failures: readonly HandlerFailure[]): SentFailures {
  return failures.map(({ plugin, error }) => ({ plugin, error: encodeError(error) }))
}

export function decodeFailures(failures: SentFailures): HandlerFailure[] {
  return failures.map(({ plugin, error }) => ({ plugin, error: decodeError(error) }))
}
