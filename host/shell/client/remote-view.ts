import { batch, type Signal, signal } from '@preact/signals-core'
import type {
  Assets,
  BrowserMessage,
  HostMessage,
  MemberAddress,
  ShownError,
  Update,
  ViewTarget,
} from '../../views/protocol.ts'
import { WITHDRAWN } from '../../views/protocol.ts'
import { isTooLarge, TOO_LARGE } from './message-size.ts'
import { RemoteModel } from './remote-model.ts'

/** What a view needs of its connection. `Code` is what a plugin's assets are loaded into. */
export interface ViewLink<Code> {
  nextId(): number
  send(message: BrowserMessage): boolean
  call(message: (call: number) => BrowserMessage): Promise<ShownError | undefined>
  load(assets: Assets): Promise<Code>
  onError(error: ShownError): void
}

export type ViewPhase<Code> =
  | { readonly is: 'opening' | 'absent' | 'closed' }
  | { readonly is: 'open'; readonly code: Code }
  | { readonly is: 'failed'; readonly error: ShownError }

const REOPEN_PATIENCE_MS = 60_000
/** How long the old view stays after an upgrade, to show what its running commands come to. */
const COMMAND_PATIENCE_MS = 3000

/** One view in the browser. After an upgrade or a lost connection it opens again, and keeps what was typed. */
export class RemoteView<Code> {
  readonly phase: Signal<ViewPhase<Code>> = signal({ is: 'opening' })
  readonly model: RemoteModel
  target: ViewTarget
  /** The host's number for the dialog that this is, or 0 once the connection that asked for it has gone. */
  dialog: number | undefined
  key = 0
  readonly #link: ViewLink<Code>
  readonly #waiting = new Set<(open: boolean) => void>()
  readonly #calls = new Set<Promise<unknown>>()
  #generation: number | undefined
  /** Updates that wait for the plugin's code, so that old code never meets new state. Unset once they have been applied. */
  #held: { updates: Update[]; loaded?: { code: Code } } | undefined

  constructor(target: ViewTarget, link: ViewLink<Code>) {
    this.target = target
    this.#link = link
    this.model = new RemoteModel({
      write: (input, value, seq) => this.#held || link.send({ type: 'write', key: this.key, ...input, value, seq }),
      run: (command, input) => this.#run(command, input),
    })
  }

  /** Follows the plugin's generation, which is undefined while the view is not on offer. */
  follow(generation: number | undefined): void {
    if (this.phase.peek().is === 'closed' || (generation !== undefined && generation === this.#generation)) return
    this.#generation = generation
    if (generation === undefined) this.#end({ is: 'absent' })
    else if (this.#calls.size === 0 || this.#held) this.reopen()
    else {
      const { key } = this
      const reopen = () => {
        clearTimeout(timer)
        if (key === this.key) this.reopen()
      }
      const timer = setTimeout(reopen, COMMAND_PATIENCE_MS)
      void Promise.all(this.#calls).then(reopen)
    }
  }

  reopen(): void {
    this.#leave()
    this.key = this.#link.nextId()
    const { params = this.target.params } = this.model.selfOf(this.model.root) ?? {}
    if (this.phase.peek().is !== 'open') this.phase.value = { is: 'opening' }
    if (isTooLarge(params))
      this.#end({ is: 'failed', error: { ...TOO_LARGE, hint: 'Give the view smaller parameters.' } })
    else this.#link.send({ type: 'open', key: this.key, ...this.target, params, dialog: this.dialog })
  }

  /** The connection has gone, and the view-model with it. */
  disconnect(): void {
    this.key = 0
    this.#held = { updates: [] }
    this.#generation = undefined
    this.dialog &&= 0
  }

  close(): void {
    this.#end({ is: 'closed' })
  }

  /** Resolves to whether the view is open, as soon as that is known. */
  whenOpen(): Promise<boolean> {
    const { is } = this.phase.peek()
    if (is !== 'open' && is !== 'opening') return Promise.resolve(false)
    return is === 'open' && !this.#held ? Promise.resolve(true) : this.#nextOpening()
  }

  receive(message: HostMessage & { key: number }): void {
    const held = this.#held
    if (message.type === 'failed' && message.error.code === WITHDRAWN) {
      this.#leave()
      this.#generation = undefined
    } else if (message.type === 'failed') this.#end({ is: 'failed', error: message.error })
    else if (message.type === 'closed') this.close()
    else if (message.type === 'opened' && held) {
      this.#generation = message.generation
      this.#link.load(message.assets).then(
        (code) => this.#release(Object.assign(held, { loaded: { code } })),
        (thrown) =>
          held === this.#held && this.#end({ is: 'failed', error: { message: String(thrown?.message ?? thrown) } }),
      )
    } else if (message.type === 'update' && held) {
      held.updates.push(message)
      this.#release(held)
    } else if (message.type === 'update') this.model.apply(message, false)
  }

  #release(held: { updates: Update[]; loaded?: { code: Code } }): void {
    const { updates, loaded } = held
    if (held !== this.#held || !loaded || updates.length === 0) return
    this.#held = undefined
    batch(() => {
      for (const [index, update] of updates.entries()) this.model.apply(update, index === 0)
      this.phase.value = { is: 'open', code: loaded.code }
    })
    for (const resume of this.#waiting) resume(true)
  }

  async #run(command: MemberAddress, input: unknown): Promise<boolean> {
    if (this.model.hasUnsentInput || isTooLarge(input)) {
      this.#link.onError(TOO_LARGE)
      return false
    }
    let error: ShownError | undefined = {
      code: 'VIEW_CLOSED',
      message: 'The host cannot be reached, so nothing was done.',
    }
    // A command that met an upgrade did not run. Only the root's is sent again: a nested one may be another's by then.
    for (let open = !this.#held || (command.node === 0 && (await this.whenOpen())); open; ) {
      const { key } = this
      const calling = this.#link.call((call) => ({ type: 'run', key, call, ...command, input }))
      this.#calls.add(calling)
      error = await calling
      this.#calls.delete(calling)
      if (error?.code !== 'VIEW_CLOSED' || command.node !== 0) break
      open = await (key === this.key && this.phase.peek().is === 'open' ? this.#nextOpening() : this.whenOpen())
    }
    // Its messages are beside the fields.
    if (error && error.code !== 'INPUT_INVALID') this.#link.onError(error)
    return !error
  }

  #nextOpening(): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => resume(false), REOPEN_PATIENCE_MS)
      const resume = (open: boolean) => {
        clearTimeout(timer)
        this.#waiting.delete(resume)
        resolve(open)
      }
      this.#waiting.add(resume)
    })
  }

  #leave(): void {
    if (this.key) this.#link.send({ type: 'close', key: this.key })
    this.key = 0
    this.#held = { updates: [] }
  }

  #end(phase: ViewPhase<Code>): void {
    this.#leave()
    if (this.phase.peek().is !== phase.is || phase.is === 'failed') this.phase.value = phase
    for (const resume of this.#waiting) resume(false)
  }
}
