import { batch, type Signal, signal } from '@preact/signals-core'
import type {
  Assets,
  BrowserMessage,
  HostMessage,
  Overview,
  PluginSummary,
  ShownError,
  ViewTarget,
} from '../../views/protocol.ts'
import { RemoteView, type ViewLink } from './remote-view.ts'

/** What the host asks of the frame. */
export type FrameMessage = Extract<
  HostMessage,
  { type: 'dialog' | 'confirm' | 'withdraw' | 'notice' | 'navigate' | 'add-widget' }
>

export interface Frame<Code> {
  load(assets: Assets): Promise<Code>
  onError(error: ShownError): void
  onMessage(message: FrameMessage): void
}

/** The browser's side of a session. It knows neither sockets nor the DOM, so `mortise/testing` runs it too. */
export class ShellClient<Code> {
  readonly overview: Signal<Overview | undefined> = signal()
  readonly #frame: Frame<Code>
  readonly #views = new Set<RemoteView<Code>>()
  readonly #byKey = new Map<number, RemoteView<Code>>()
  readonly #calls = new Map<number, (error?: ShownError) => void>()
  #send: ((message: BrowserMessage) => void) | undefined
  #current = false
  #ids = 0

  constructor(frame: Frame<Code>) {
    this.#frame = frame
  }

  connect(send: (message: BrowserMessage) => void): void {
    this.#send = send
  }

  disconnect(): void {
    this.#send = undefined
    this.#current = false
    this.#byKey.clear()
    for (const view of this.#views) view.disconnect()
    const error = {
      message: 'The connection was lost before the host answered.',
      hint: 'See whether it was done before trying again.',
    }
    for (const finish of this.#calls.values()) finish(error)
    this.#calls.clear()
  }

  receive(message: HostMessage): void {
    batch(() => {
      if (message.type === 'overview') {
        this.overview.value = message
        this.#current = true
        for (const view of this.#views) this.#follow(view)
      } else if (message.type === 'result') {
        this.#calls.get(message.call)?.(message.error)
        this.#calls.delete(message.call)
      } else if ('key' in message) this.#byKey.get(message.key)?.receive(message)
      else this.#frame.onMessage(message)
    })
  }

  pluginOf(id: string): PluginSummary | undefined {
    return this.overview.value?.plugins.find((plugin) => plugin.id === id)
  }

  open(target: ViewTarget, dialog?: number): RemoteView<Code> {
    const link: ViewLink<Code> = {
      nextId: () => ++this.#ids,
      send: (message) => {
        if (message.type === 'open') this.#byKey.set(message.key, view)
        if (message.type === 'close') this.#byKey.delete(message.key)
        return this.send(message)
      },
      call: (message) => this.#call(message),
      load: (assets) => this.#frame.load(assets),
      onError: (error) => this.#frame.onError(error),
    }
    const view = new RemoteView(target, link)
    view.dialog = dialog
    this.#views.add(view)
    view.phase.subscribe(({ is }) => void (is === 'closed' && this.#views.delete(view)))
    if (this.#current) this.#follow(view)
    return view
  }

  /** Runs a menu command. What it sends goes to `view`. */
  async runMenu(plugin: string, id: string, view?: RemoteView<Code>): Promise<boolean> {
    await view?.whenOpen()
    const error = await this.#call((call) => ({ type: 'menu', call, plugin, id, key: view?.key }))
    if (error) this.#frame.onError(error)
    return !error
  }

  send(message: BrowserMessage): boolean {
    this.#send?.(message)
    return this.#send !== undefined
  }

  #follow(view: RemoteView<Code>): void {
    const plugin = this.overview.peek()?.plugins.find(({ id }) => id === view.target.plugin)
    view.follow(plugin?.views.some(({ id }) => id === view.target.view) ? plugin.generation : undefined)
  }

  #call(message: (call: number) => BrowserMessage): Promise<ShownError | undefined> {
    return new Promise((resolve) => {
      const call = ++this.#ids
      this.#calls.set(call, resolve)
      if (this.send(message(call))) return
      this.#calls.delete(call)
      resolve({ message: 'The host cannot be reached, so nothing was done.' })
    })
  }
}
