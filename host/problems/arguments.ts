import { inspect } from 'node:util'
import { MortiseError } from './mortise-error.ts'

/** A value as an error message should show it. */
export function show(value: unknown): string {
  return typeof value === 'string'
    ? JSON.stringify(value.slice(0, 100))
    : inspect(value, { depth: 0, breakLength: Infinity, maxStringLength: 40, maxArrayLength: 3 })
}

/** Plugins written in JavaScript get no help from types, so their calls are checked. */
export function invalidArgument(call: string, expected: string, received: unknown): MortiseError {
  return new MortiseError(
    'ARGUMENT_INVALID',
    `${call} expects ${expected}, but got ${show(received)}`,
    received === undefined ? 'Check the call, and that what it is given is imported.' : 'Correct the call.',
  )
}

export function requireFunction<T>(value: T, call: string): T {
  if (typeof value !== 'function') throw invalidArgument(call, 'a function', value)
  return value
}

export function requirePriority(priority: unknown, call: string): number {
  if (priority === undefined) return 0
  if (typeof priority !== 'number' || Number.isNaN(priority))
    throw invalidArgument(call, 'a number as priority', priority)
  return priority
}

const LONGEST_TIMER_MS = 2 ** 31 - 1

export function requireMilliseconds(ms: unknown, call: string): number {
  if (typeof ms === 'number' && ms >= 0 && ms <= LONGEST_TIMER_MS) return ms
  throw invalidArgument(call, 'a number of milliseconds', ms)
}
