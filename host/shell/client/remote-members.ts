import { type Signal, signal } from '@preact/signals-core'
import type { RemoteCommand, RemoteInput } from '../../../plugin-sdk/ui/view-props.ts'
import type { MemberRecord } from '../../views/protocol.ts'
import { isTooLarge, TOO_LARGE } from './message-size.ts'

type RecordOf<Kind> = Extract<MemberRecord, { kind: Kind }>

/** An input in the browser. What the user types always wins over what the host said before it had heard that. */
export class InputMirror implements RemoteInput<unknown> {
  readonly name: string
  /** The value is too large to send, so the host has an older one. */
  unsent = false
  readonly #value: Signal<unknown> = signal()
  readonly #error: Signal<string | undefined> = signal()
  readonly #send: (value: unknown, seq: number) => void
  #seq = 0
  /** The value is the user's, and the view-model has at most added to it or tidied it. */
  #typed = false

  constructor(name: string, send: (value: unknown, seq: number) => void) {
    this.name = name
    this.#send = send
  }

  get value(): unknown {
    return this.#value.value
  }

  set value(value: unknown) {
    this.#value.value = value
    this.#typed = true
    this.#seq++
    this.unsent = isTooLarge(value)
    if (this.unsent) this.#error.value = TOO_LARGE.message
    else this.#send(value, this.#seq)
  }

  get error(): string | undefined {
    return this.#error.value
  }

  /** `fresh` is the first word of a new view-model, which is told what the user had typed. */
  receive(record: RecordOf<'input'>, fresh: boolean): void {
    if (fresh && this.#typed) this.value = this.#value.peek()
    else if (fresh) this.#seq = 0
    if (record.seen < this.#seq) return
    this.#error.value = record.error
    if (!('value' in record)) return
    this.#typed &&= holds(record.value, this.#value.peek())
    this.#value.value = record.value
  }
}

function holds(given: unknown, typed: unknown): boolean {
  if (typeof given !== 'string' || typeof typed !== 'string') return false
  const bare = (text: string) => text.replace(/\s/g, '').toLowerCase()
  return bare(typed) !== '' && bare(given).includes(bare(typed))
}

export interface CommandMirror extends RemoteCommand<unknown> {
  readonly record: Signal<RecordOf<'command'>>
}

export function mirrorCommand(first: RecordOf<'command'>, run: (input: unknown) => Promise<boolean>): CommandMirror {
  const record = signal(first)
  // Counted here too, so that a second click does not beat the host's word.
  const pending = signal(0)
  const call = (input: unknown) => {
    pending.value = pending.peek() + 1
    // A command used directly as a click handler is given the event, which is no input.
    return run(input instanceof Event ? undefined : input).finally(() => pending.value--)
  }
  return Object.defineProperties(call, {
    record: { value: record },
    enabled: { get: () => record.value.enabled },
    busy: { get: () => record.value.busy || pending.value > 0 },
  }) as CommandMirror
}
