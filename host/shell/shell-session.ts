import type { WebSocket } from 'ws'
import { z } from 'zod'
import { ADMINISTER, type Caller, refusalFor } from '../accounts/access.ts'
import type { Accounts } from '../accounts/accounts.ts'
import type { Supervisor } from '../operations/supervisor.ts'
import type { WhenActive } from '../operations/waiting-room.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown, problemFromThrown } from '../problems/thrown.ts'
import { assetUrls } from '../views/assets.ts'
import type { BrowserMessage, HostMessage, ShownError } from '../views/protocol.ts'
import type { ViewsCapability } from '../views/views.ts'

export interface SessionDependencies {
  readonly supervisor: Supervisor
  readonly views: ViewsCapability
  readonly whenActive: WhenActive
  readonly accounts: Accounts
}

const MOST_OPEN_VIEWS = 2000
const MOST_UNSENT_BYTES = 16 * 1024 * 1024
const OVERVIEW_DELAY_MS = 20

const key = z.int()
const name = z.string().max(200)
const browserMessage: z.ZodType<BrowserMessage> = z.discriminatedUnion('type', [
  z.object({ type: z.literal('open'), key, plugin: name, view: name }),
  z.object({ type: z.literal('close'), key }),
  z.object({ type: z.literal('run'), key, call: z.int(), command: name, input: z.unknown().optional() }),
])

/** One browser tab's connection: what it may see, and the views that it has open. */
export class ShellSession {
  readonly #socket: WebSocket
  readonly #user: Caller
  readonly #use: SessionDependencies
  /** A key maps to nothing while its view is still opening. */
  readonly #open = new Map<number, ReturnType<ViewsCapability['open']> | undefined>()
  #lastOverview = ''
  #overviewTimer: NodeJS.Timeout | undefined

  constructor(socket: WebSocket, user: Caller, dependencies: SessionDependencies) {
    this.#socket = socket
    this.#user = user
    this.#use = dependencies
    const changed = () => {
      this.#overviewTimer ??= setTimeout(() => this.#sendOverview(), OVERVIEW_DELAY_MS)
    }
    const watches = [
      dependencies.supervisor.watch(changed),
      dependencies.views.watch(changed),
      dependencies.accounts.callers.watch(() => {
        for (const [key, opened] of this.#open) if (opened && refusalFor(user, opened.access)) this.#closeView(key)
        changed()
      }),
    ]
    socket.on('message', (data) => this.#receive(String(data)))
    socket.on('close', () => {
      for (const unwatch of watches) unwatch()
      clearTimeout(this.#overviewTimer)
      for (const key of this.#open.keys()) this.#closeView(key)
    })
    this.#sendOverview()
  }

  #receive(text: string): void {
    let message: BrowserMessage
    try {
      message = browserMessage.parse(JSON.parse(text))
    } catch {
      this.#socket.close(1008, 'not a shell message')
      return
    }
    if (message.type === 'open') void this.#openView(message)
    else if (message.type === 'run') void this.#run(message)
    else this.#closeView(message.key)
  }

  async #openView({ key, plugin: id, view: viewId }: BrowserMessage & { type: 'open' }): Promise<void> {
    const { views, whenActive, supervisor } = this.#use
    if (this.#open.has(key) || this.#open.size >= MOST_OPEN_VIEWS) return this.#socket.close(1008, 'too many views')
    this.#open.set(key, undefined)
    const fail = (thrown: unknown) => {
      this.#closeView(key)
      this.#send({ type: 'failed', key, error: shown(thrown) })
      if (thrown instanceof MortiseError && (thrown.statusCode || thrown.code === 'VIEW_UNKNOWN')) return
      const problem = problemFromThrown(
        thrown,
        'VIEW_FAILED',
        `the view-model of "${viewId}" failed`,
        'Fix the view-model.',
      )
      supervisor.runtime.current.get(id)?.report(problem)
    }
    try {
      while (!supervisor.runtime.current.get(id)?.visible) await whenActive(id)
      if (!this.#open.has(key)) return
      const opened = views.open(id, viewId, this.#user)
      const { view, plugin, component } = opened
      this.#open.set(key, opened)
      const onChange = () =>
        setImmediate(() => {
          try {
            this.#send({ type: 'state', key, state: view.takeChanges(onChange) })
          } catch (thrown) {
            fail(thrown)
          }
        })
      const state = view.takeChanges(onChange)
      this.#send({ type: 'opened', key, ...assetUrls(plugin.build), component, commands: view.commands, state })
    } catch (thrown) {
      fail(thrown)
    }
  }

  #closeView(key: number): void {
    this.#open.get(key)?.close()
    this.#open.delete(key)
  }

  async #run({ key, call, command, input }: BrowserMessage & { type: 'run' }): Promise<void> {
    try {
      const opened = this.#open.get(key)
      if (!opened) throw new MortiseError('VIEW_UNKNOWN', 'the view is not open', 'Open it again.')
      const refusal = refusalFor(this.#user, opened.access)
      if (refusal) throw refusal
      await opened.view.run(command, input)
      this.#send({ type: 'result', call })
    } catch (thrown) {
      this.#send({ type: 'result', call, error: shown(thrown) })
    }
  }

  #sendOverview(): void {
    this.#overviewTimer = undefined
    const list = this.#user.can(ADMINISTER) ? this.#use.supervisor.list() : undefined
    const overview: HostMessage = { type: 'overview', list, views: this.#use.views.listFor(this.#user) }
    const text = JSON.stringify(overview)
    if (text !== this.#lastOverview) this.#send(overview)
    this.#lastOverview = text
  }

  #send(message: HostMessage): void {
    if (this.#socket.bufferedAmount > MOST_UNSENT_BYTES) this.#socket.terminate()
    else this.#socket.send(JSON.stringify(message))
  }
}

function shown(thrown: unknown): ShownError {
  return thrown instanceof MortiseError
    ? { message: thrown.message, hint: thrown.hint }
    : { message: describeThrown(thrown) }
}
