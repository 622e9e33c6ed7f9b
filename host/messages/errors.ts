import { types } from 'node:util'
import { MortiseError } from '../problems/mortise-error.ts'
import type { Problem } from '../problems/problem.ts'
import { describeThrown, propertyOf, stackOf } from '../problems/thrown.ts'

const MOST_CAUSES = 5

/** Something thrown, as plain data. Cloning an error would lose its code. */
export interface SentError {
  readonly message: string
  readonly name?: string
  readonly stack?: string
  /** Its own properties that are text, numbers or booleans, such as `code` and `statusCode`. */
  readonly fields: Readonly<Record<string, unknown>>
  /** Set for the host's own errors. */
  readonly problems?: readonly Problem[]
  readonly cause?: SentError
}

export function encodeError(thrown: unknown, depth = 0): SentError {
  // A DOMException, such as an AbortError, is no native error.
  if (!types.isNativeError(thrown) && !(thrown instanceof DOMException))
    return { message: describeThrown(thrown), fields: fieldsOf(thrown) }
  return {
    message: String(propertyOf(thrown, 'message')),
    name: String(propertyOf(thrown, 'name')),
    stack: stackOf(thrown),
    fields: fieldsOf(thrown),
    ...(thrown instanceof MortiseError && { problems: thrown.problems }),
    ...(thrown.cause !== undefined && depth < MOST_CAUSES && { cause: encodeError(thrown.cause, depth + 1) }),
  }
}

export function decodeError({ message, name, stack, fields, problems, cause: sent }: SentError): Error {
  const cause = sent && decodeError(sent)
  const error = problems
    ? new MortiseError('', message, '', { problems, cause })
    : new Error(message, cause && { cause })
  if (name !== undefined && name !== error.name) Object.assign(error, { name })
  return Object.assign(error, fields, stack === undefined ? {} : { stack })
}

function fieldsOf(thrown: unknown): Record<string, unknown> {
  const entries = typeof thrown === 'object' && thrown !== null ? [...Object.keys(thrown), 'code'] : []
  return Object.fromEntries(
    entries
      .map((key) => [key, propertyOf(thrown, key)] as const)
      .filter(([, value]) => ['string', 'number', 'boolean'].includes(typeof value)),
  )
}
