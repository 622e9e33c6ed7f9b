import { batch, computed, type ReadonlySignal, type Signal, signal } from '@preact/signals-core'
import type { Schema } from './schema.ts'

/** A value that both the view-model and the view may change. Reading it in a `computed` or a guard follows it. */
export interface Input<T> {
  readonly kind: 'input'
  /** The last valid value. What the user has typed gets here only if it fits the schema. */
  value: T
  /** Whether what the field shows fits the schema. */
  readonly valid: boolean
  /** The message beside the field. Set it to add one of your own, which the next change clears. */
  error: string | undefined
  /** Goes back to the first value, with no message. */
  reset(): void
}

/** What the host uses of an input. */
export interface BoundInput extends Input<unknown> {
  readonly shown: ReadonlySignal<{ readonly value: unknown; readonly error?: string }>
  /** Takes what the user has typed. */
  write(typed: unknown): Promise<void>
}

/**
 * Declares an input. Without a schema, the browser may write only values of the first one's type.
 *
 * @example
 * readonly name = input('', z.string().min(1, 'Give a name.'))
 */
export function input(first: string): Input<string>
export function input(first: number): Input<number>
export function input(first: boolean): Input<boolean>
export function input<T>(first: NoInfer<T>, schema: Schema<T>): Input<T>
export function input(first: unknown, schema?: Schema): Input<unknown> {
  const value = signal(first)
  const shown: Signal<{ value: unknown; error?: string }> = signal({ value: first })
  const check = (typed: unknown) => {
    if (schema) return validateTyped(schema, typed)
    return typeof typed === typeof first ? { value: typed } : { issues: [{ message: `Give a ${typeof first}.` }] }
  }
  const valid = computed(() => {
    const result = shown.value.error === undefined && check(shown.value.value)
    if (result instanceof Promise) result.catch(() => {})
    return result instanceof Promise || (result && !result.issues)
  })
  const set = (next: unknown, typed = next) =>
    batch(() => {
      value.value = next
      shown.value = { value: typed }
    })
  const bound: BoundInput = {
    kind: 'input',
    shown,
    get value() {
      return value.value
    },
    set value(next) {
      set(next)
    },
    get valid() {
      return valid.value
    },
    get error() {
      return shown.value.error
    },
    set error(error) {
      shown.value = { value: shown.peek().value, error }
    },
    reset: () => set(first),
    async write(typed) {
      const result = await check(typed)
      if (result.issues) shown.value = { value: typed, error: result.issues[0]?.message ?? 'This is not valid.' }
      else set(result.value, typed)
    },
  }
  return bound
}

type Checked = ReturnType<Schema['~standard']['validate']>

/** An emptied field arrives as null, since JSON has no undefined. The schema may allow either. */
function validateTyped({ '~standard': standard }: Schema, typed: unknown): Checked {
  const result = standard.validate(typed)
  if (typed !== null) return result
  const orAbsent = (first: Awaited<Checked>) => (first.issues ? standard.validate(undefined) : first)
  return result instanceof Promise ? result.then(orAbsent) : orAbsent(result)
}
