import { AddWidget, type Notice, type Question, ShowNotice } from '../../plugin-sdk/index.ts'
import { type Caller, refusalFor } from '../accounts/access.ts'
import type { EventEnvelope } from '../messages/envelopes.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { type Channel, shownError, type Tab, VIEW_WITHDRAWN, viewClosed } from '../views/channel.ts'
import {
  type BrowserMessage,
  type HostMessage,
  type Overview,
  type ShownError,
  type ViewMessage,
  type ViewTarget,
  WITHDRAWN,
} from '../views/protocol.ts'
import { parseAddress } from '../views/screens.ts'
import type { Shelf } from '../views/shelf.ts'

export interface SessionDependencies {
  /** There is none while the host starts or stops, or a restart would take every view out of its page. */
  overviewFor(user: Caller): Promise<Overview | undefined>
  /** Calls `use` with a plugin's shelf at a moment when the plugin is active. */
  withShelf<T>(plugin: string, use: (shelf: Shelf) => T): Promise<T>
  /** Hears of changes to what is on offer, and to who may have it. */
  watch(changed: () => void, rightsChanged: () => void): () => void
  mask(text: string): string
}

const UNHEARD: Notice = {
  message: 'The page was restarted while that dialog was open. Check that what you entered has been saved.',
  tone: 'error',
}

interface OpenView {
  readonly plugin: string
  readonly dialog: number | undefined
  /** Unset while the plugin is still starting. */
  opened?: {
    readonly channel: Channel
    readonly access: string | undefined
    close(): void
    emit(message: ViewMessage): void
  }
}

const MOST_OPEN_VIEWS = 2000
const MOST_RUNNING_CALLS = 2000
const OVERVIEW_DELAY_MS = 20
const NOT_READY_DELAY_MS = 100

/** One browser tab's connection: what it may see, the views that it has open, and what its user is being asked. */
export class ShellSession implements Tab {
  readonly user: Caller
  readonly #send: (message: HostMessage) => void
  readonly #use: SessionDependencies
  readonly #views = new Map<number, OpenView>()
  readonly #asked = new Map<number, { readonly type: 'dialog' | 'confirm'; settle(result: unknown): void }>()
  readonly #unwatch: () => void
  #questions = 0
  #calls = 0
  #lastOverview = ''
  #overviewTimer: NodeJS.Timeout | undefined
  #closed = false

  constructor(user: Caller, send: (message: HostMessage) => void, dependencies: SessionDependencies) {
    this.user = user
    this.#send = (message) => this.#closed || send(message)
    this.#use = dependencies
    const changed = () => this.#sendOverviewSoon()
    this.#unwatch = dependencies.watch(changed, () => {
      for (const { opened } of this.#views.values()) {
        if (opened && refusalFor(user, opened.access)) opened.emit(VIEW_WITHDRAWN)
        else opened?.channel.refresh()
      }
      changed()
    })
    void this.#sendOverview()
  }

  receive(message: BrowserMessage): void {
    const channel = 'key' in message ? this.#views.get(message.key ?? -1)?.opened?.channel : undefined
    if (message.type === 'open') void this.#openView(message)
    else if (message.type === 'close') this.#closeView(message.key)
    else if (message.type === 'write') channel?.write(message, message.value, message.seq)
    else if (message.type === 'run')
      void this.#call(message.call, () => channel?.run(message, message.input) ?? Promise.reject(viewClosed()))
    else if (message.type === 'menu') {
      const own = this.#views.get(message.key ?? -1)?.plugin === message.plugin ? channel : undefined
      const run = (shelf: Shelf) => shelf.take('command', message.id, this.user).run(this, own)
      void this.#call(message.call, () => this.#use.withShelf(message.plugin, run))
    } else {
      const asked = this.#asked.get(message.call)
      asked?.settle(asked.type === 'confirm' ? message.yes : undefined)
    }
  }

  close(): void {
    this.#closed = true
    this.#unwatch()
    clearTimeout(this.#overviewTimer)
    for (const key of this.#views.keys()) this.#closeView(key)
    for (const { settle } of this.#asked.values()) settle(undefined)
  }

  show(target: ViewTarget, signal: AbortSignal): Promise<unknown> {
    return this.#ask({ type: 'dialog', call: ++this.#questions, target }, signal)
  }

  async confirm(question: Question, signal: AbortSignal): Promise<boolean> {
    return (await this.#ask({ type: 'confirm', call: ++this.#questions, question }, signal)) === true
  }

  notify(notice: Notice): void {
    this.#send({ type: 'notice', notice })
  }

  navigate(target: ViewTarget): void {
    this.#send({ type: 'navigate', target })
  }

  broadcast(event: EventEnvelope): void {
    const { message, tone, view, params } = Object(event.payload)
    if (event.type === ShowNotice.id) this.notify({ message: String(message), tone })
    else if (event.type === AddWidget.id) this.#send({ type: 'add-widget', target: parseAddress(String(view), params) })
    else for (const { opened } of this.#views.values()) opened?.channel.hear(event)
  }

  #ask(message: HostMessage & { type: 'dialog' | 'confirm' }, signal: AbortSignal): Promise<unknown> {
    const { type, call } = message
    return new Promise((resolve) => {
      if (signal.aborted || this.#closed) return resolve(undefined)
      const settle = (result: unknown) => {
        this.#asked.delete(call)
        signal.removeEventListener('abort', giveUp)
        resolve(result)
      }
      const giveUp = () => {
        // A dialog stays open, as it may hold what its user has typed, and can finish its own work.
        if (type === 'confirm') this.#send({ type: 'withdraw', call })
        settle(undefined)
      }
      signal.addEventListener('abort', giveUp)
      this.#asked.set(call, { type, settle })
      this.#send(message)
    })
  }

  async #openView({ key, plugin, view: id, params, dialog }: BrowserMessage & { type: 'open' }): Promise<void> {
    const view: OpenView = { plugin, dialog }
    const emit = (message: ViewMessage) => {
      if (this.#views.get(key) !== view) return
      if (message.type === 'update') return this.#send({ ...message, key })
      const asked = this.#asked.get(dialog ?? -1)
      // The result goes to the view-model that is waiting for it, and never to the browser.
      if (message.type === 'closed' && asked?.type === 'dialog') asked.settle(message.result)
      else if (message.type === 'closed' && dialog !== undefined && message.result !== undefined) this.notify(UNHEARD)
      this.#send(
        message.type === 'closed'
          ? { type: 'closed', key }
          : { type: 'failed', key, error: this.#masked(message.error) },
      )
      this.#closeView(key)
      if (message.type === 'closed' || message.error.code !== WITHDRAWN) return
      this.#lastOverview = ''
      this.#sendOverviewSoon()
    }
    this.#closeView(key)
    this.#views.set(key, view)
    try {
      if (this.#views.size > MOST_OPEN_VIEWS)
        throw new MortiseError('TOO_MANY_VIEWS', `a page may have ${MOST_OPEN_VIEWS} views open`, 'Close some.')
      await this.#use.withShelf(plugin, (shelf) => {
        if (this.#views.get(key) !== view) return
        const entry = shelf.take('view', id, this.user)
        this.#send({ type: 'opened', key, generation: shelf.generation, assets: shelf.assets })
        view.opened = { ...shelf.open(entry, { tab: this, params, emit }), access: entry.access, emit }
      })
    } catch (thrown) {
      emit({ type: 'failed', error: shownError(thrown) })
    }
  }

  #closeView(key: number): void {
    this.#views.get(key)?.opened?.close()
    this.#views.delete(key)
  }

  async #call(call: number, work: () => Promise<unknown>): Promise<void> {
    try {
      if (++this.#calls > MOST_RUNNING_CALLS)
        throw new MortiseError('TOO_MANY_CALLS', `${MOST_RUNNING_CALLS} commands are still running`, 'Wait for them.')
      await work()
      this.#send({ type: 'result', call })
    } catch (thrown) {
      this.#send({ type: 'result', call, error: this.#masked(shownError(thrown)) })
    } finally {
      this.#calls--
    }
  }

  #masked(error: ShownError): ShownError {
    return { ...error, message: this.#use.mask(error.message) }
  }

  #sendOverviewSoon(ms = OVERVIEW_DELAY_MS): void {
    this.#overviewTimer ??= setTimeout(() => this.#sendOverview(), ms)
  }

  async #sendOverview(): Promise<void> {
    this.#overviewTimer = undefined
    const overview = await this.#use.overviewFor(this.user)
    if (!overview) return this.#closed ? undefined : this.#sendOverviewSoon(NOT_READY_DELAY_MS)
    const text = JSON.stringify(overview)
    if (text !== this.#lastOverview) this.#send({ type: 'overview', ...overview })
    this.#lastOverview = text
  }
}
