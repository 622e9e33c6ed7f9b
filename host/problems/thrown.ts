import { inspect, types } from 'node:util'
import { MortiseError } from './mortise-error.ts'
import { error, type Problem } from './problem.ts'

const LONGEST_MESSAGE = 2000
const MOST_CAUSES = 5

/** Reads a property of something thrown, which may be a primitive or have a getter that throws. */
export function propertyOf(thrown: unknown, key: string): unknown {
  try {
    return (thrown as Record<string, unknown>)[key]
  } catch {
    return undefined
  }
}

export function codeOf(thrown: unknown): unknown {
  return propertyOf(thrown, 'code')
}

export function stackOf(thrown: unknown): string | undefined {
  const stack = propertyOf(thrown, 'stack')
  return typeof stack === 'string' ? stack : undefined
}

/** Puts anything that can be thrown into words, with its chain of causes. */
export function describeThrown(thrown: unknown): string {
  let text = describeOne(thrown)
  let cause = propertyOf(thrown, 'cause')
  for (let depth = 0; cause !== undefined && depth < MOST_CAUSES; depth++) {
    const words = describeOne(cause)
    if (!text.includes(words)) text += `, caused by: ${words}`
    cause = propertyOf(cause, 'cause')
  }
  return text.length > LONGEST_MESSAGE ? `${text.slice(0, LONGEST_MESSAGE)}…` : text
}

function describeOne(thrown: unknown): string {
  if (typeof thrown === 'string' && thrown) return thrown
  const message = propertyOf(thrown, 'message')
  if (typeof message === 'string' && message) return message
  try {
    return types.isNativeError(thrown) ? thrown.name : inspect(thrown, { depth: 2, breakLength: Infinity })
  } catch {
    return 'a value that cannot be printed'
  }
}

/** The host's own errors keep their code and hint; anything else is filed under the given ones. */
export function problemFromThrown(thrown: unknown, code: string, doing: string, hint: string): Problem {
  if (!types.isProxy(thrown) && thrown instanceof MortiseError) {
    const stack = stackOf(thrown.cause)
    return { ...thrown.problems[0], ...error(thrown.code, thrown.message, thrown.hint), ...(stack && { stack }) }
  }
  const stack = stackOf(thrown)
  return { ...error(code, `${doing}: ${describeThrown(thrown)}`, hint), ...(stack && { stack }) }
}
