import type { Duplex } from 'node:stream'
import { decode } from './envelopes.ts'
import { decodeError, encodeError, type SentError } from './errors.ts'
import { frameOf, receiveFrames } from './frames.ts'

type Procedure = (...args: never[]) => unknown
export type Procedures<T> = Record<keyof T, Procedure>

/** A handler's `this` has a signal if the caller gave one. */
export type Handlers<T extends Procedures<T>> = {
  [Name in keyof T]?: (
    this: { signal: AbortSignal },
    ...args: Parameters<T[Name]>
  ) => ReturnType<T[Name]> | Promise<ReturnType<T[Name]>>
}

export type Reply = { readonly value: unknown } | { readonly error: SentError }

type Message =
  /** Without an `id`, no reply is wanted. */
  | { readonly id?: number; readonly name: string; readonly args: unknown[]; readonly abortable?: boolean }
  | ({ readonly re: number } & Reply)
  | { readonly abort: number }

export interface CallOptions {
  readonly signal?: AbortSignal
  /** Names the call in the error, if its arguments cannot cross. */
  readonly what?: string
}

/** Calls between two processes, in order, over one stream. `Theirs` is what the other end answers, and `Ours` this one. */
export class Peer<Theirs extends Procedures<Theirs>, Ours extends Procedures<Ours>> {
  readonly #stream: Duplex
  readonly #onFault: (thrown: unknown) => void
  readonly #handlers: Record<string, (...args: unknown[]) => unknown> = {}
  readonly #waiting = new Map<number, { resolve(value: never): void; reject(error: unknown): void }>()
  readonly #serving = new Map<number, AbortController>()
  #calls = 0
  #closed: (() => Error) | undefined

  /** `onFault` hears of a handler's failure that no caller is waiting for. After `onGarbled`, nothing more is heard. */
  constructor(stream: Duplex, onFault: (thrown: unknown) => void, onGarbled: () => void) {
    this.#stream = stream
    this.#onFault = onFault
    receiveFrames(stream, (body) => this.#receive(decode(body)), onGarbled)
    // Whoever owns the process says why it has gone.
    stream.on('error', () => {})
  }

  serve(handlers: Handlers<Ours>): void {
    Object.assign(this.#handlers, handlers)
  }

  /** Throws if the arguments cannot cross. */
  tell<Name extends keyof Theirs & string>(name: Name, args: Parameters<Theirs[Name]>, what: string = name): void {
    this.#send({ name, args }, what)
  }

  call<Name extends keyof Theirs & string>(
    name: Name,
    args: Parameters<Theirs[Name]>,
    { signal, what = name }: CallOptions = {},
  ): Promise<ReturnType<Theirs[Name]>> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw this.#closed()
      const id = ++this.#calls
      const abort = () => this.#send({ abort: id }, what)
      const settle = (how: (outcome: never) => void) => (outcome: unknown) => {
        signal?.removeEventListener('abort', abort)
        how(outcome as never)
      }
      this.#send({ id, name, args, abortable: signal !== undefined }, what)
      this.#waiting.set(id, { resolve: settle(resolve), reject: settle(reject) })
      if (signal?.aborted) abort()
      else signal?.addEventListener('abort', abort)
    })
  }

  /** Fails every call, now and later, with the reason. */
  close(reason: () => Error): void {
    this.#closed = reason
    this.#stream.destroy()
    for (const { reject } of this.#waiting.values()) reject(reason())
    for (const serving of this.#serving.values()) serving.abort()
    this.#waiting.clear()
  }

  #send(message: Message, what: string): void {
    if (!this.#closed) this.#stream.write(frameOf(message, what))
  }

  #receive(message: Message): void {
    if ('abort' in message) this.#serving.get(message.abort)?.abort()
    else if ('name' in message) void this.#answer(message)
    else {
      const waiting = this.#waiting.get(message.re)
      if ('error' in message) waiting?.reject(decodeError(message.error))
      else waiting?.resolve(message.value as never)
      this.#waiting.delete(message.re)
    }
  }

  async #answer({ id, name, args, abortable }: Extract<Message, { name: string }>): Promise<void> {
    const abort = abortable ? new AbortController() : undefined
    if (id && abort) this.#serving.set(id, abort)
    try {
      const value = await this.#handlers[name]?.apply(abort, args)
      if (id) this.#send({ re: id, value }, `the result of its ${name}`)
    } catch (thrown) {
      if (id) this.#send({ re: id, error: encodeError(thrown) }, 'the error')
      else this.#onFault(thrown)
    } finally {
      if (id) this.#serving.delete(id)
    }
  }
}
