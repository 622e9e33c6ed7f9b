import { batch, type Signal, signal } from '@preact/signals'
import type { PluginList } from '../../operations/plugin-list.ts'
import type { BrowserMessage, HostMessage, OpenedView, ShownError, ViewSummary } from '../../views/protocol.ts'

export interface ViewListener {
  opened(view: OpenedView, model: object): void
  failed(error: ShownError): void
}

const RETRY_MS = 1000

/** The one WebSocket to the host. It reconnects by itself. */
export class Connection {
  readonly status: Signal<'connecting' | 'live' | 'lost' | 'signed-out' | 'first-run'> = signal('connecting')
  readonly overview: Signal<{ list?: PluginList; views: readonly ViewSummary[] } | undefined> = signal()
  /** Counts connections. A view belongs to one, and is opened again on the next. */
  readonly epoch: Signal<number> = signal(0)
  readonly #views = new Map<number, { listener: ViewListener; state: Record<string, Signal<unknown>> }>()
  readonly #calls = new Map<number, (error?: ShownError) => void>()
  #socket: WebSocket | undefined
  #ids = 0

  async connect(): Promise<void> {
    const me = await fetch('/api/me')
      .then((response) => response.json())
      .catch(() => undefined)
    if (me?.user === null) this.status.value = me.firstRun ? 'first-run' : 'signed-out'
    else if (!me?.user) this.#lost()
    else {
      const socket = new WebSocket(new URL('/api/shell', location.href.replace(/^http/, 'ws')))
      socket.onmessage = ({ data }) => batch(() => this.#receive(JSON.parse(data)))
      socket.onclose = () => this.#lost()
      this.#socket = socket
    }
  }

  open(plugin: string, view: string, listener: ViewListener): () => void {
    const key = ++this.#ids
    this.#views.set(key, { listener, state: {} })
    this.#send({ type: 'open', key, plugin, view })
    return () => {
      this.#views.delete(key)
      this.#send({ type: 'close', key })
    }
  }

  #receive(message: HostMessage): void {
    if (message.type === 'overview') {
      if (this.status.value !== 'live') this.epoch.value++
      this.status.value = 'live'
      this.overview.value = message
      return
    }
    if (message.type === 'result') {
      this.#calls.get(message.call)?.(message.error)
      this.#calls.delete(message.call)
      return
    }
    const view = this.#views.get(message.key)
    if (!view) return
    if (message.type === 'failed') {
      view.listener.failed(message.error)
      return
    }
    for (const [name, value] of Object.entries(message.state)) {
      view.state[name] ??= signal()
      view.state[name].value = value
    }
    if (message.type !== 'opened') return
    const commands = message.commands.map((name) => [name, (input: unknown) => this.#run(message.key, name, input)])
    view.listener.opened(message, { ...view.state, ...Object.fromEntries(commands) })
  }

  #run(key: number, command: string, input: unknown): Promise<boolean> {
    const call = ++this.#ids
    return new Promise((resolve) => {
      const finish = (error?: ShownError) => {
        this.notice.value = error
        resolve(!error)
      }
      // A command used directly as a click handler is given the event, which is no input.
      const sent = this.#send({ type: 'run', key, call, command, input: input instanceof Event ? undefined : input })
      if (sent) this.#calls.set(call, finish)
      else finish({ message: 'The host cannot be reached, so nothing was done.' })
    })
  }

  /** Why the last command failed. */
  readonly notice: Signal<ShownError | undefined> = signal()

  #send(message: BrowserMessage): boolean {
    if (this.#socket?.readyState !== WebSocket.OPEN) return false
    this.#socket.send(JSON.stringify(message))
    return true
  }

  #lost(): void {
    this.status.value = 'lost'
    for (const finish of this.#calls.values()) finish({ message: 'The connection was lost before the host answered.' })
    this.#calls.clear()
    setTimeout(() => this.connect(), RETRY_MS)
  }
}
