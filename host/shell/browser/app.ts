import { batch, type Signal, signal } from '@preact/signals'
import type { Notice, Question } from '../../../plugin-sdk/dialogs.ts'
import type { CommandSummary, PluginSummary, ShownError, ViewTarget } from '../../views/protocol.ts'
import type { RemoteView } from '../client/remote-view.ts'
import { type FrameMessage, ShellClient } from '../client/shell-client.ts'
import { addressOf, targetOf } from './address.ts'
import { Connection } from './connection.ts'
import { createCodeLoader, type PluginCode } from './views/plugin-code.ts'

export type View = RemoteView<PluginCode>
export type Overlay = { readonly call: number } & ({ readonly view: View } | { readonly question: Question })
export type Toast = Notice & { readonly id: number; readonly hint?: string }

const MOST_TOASTS = 4
const TOAST_MS = 5000

/** The state of the page. Components read it, and change it only through these methods. */
export class App {
  readonly loadCode: ReturnType<typeof createCodeLoader> = createCodeLoader()
  readonly client: ShellClient<PluginCode> = new ShellClient({
    load: this.loadCode,
    onError: (error) => this.fail(error),
    onMessage: (message) => this.#take(message),
  })
  readonly connection: Connection = new Connection(this.client)
  readonly path: Signal<string> = signal('')
  /** The view that the address names. */
  readonly page: Signal<View | undefined> = signal()
  readonly overlays: Signal<readonly Overlay[]> = signal([])
  readonly toasts: Signal<readonly Toast[]> = signal([])
  readonly paletteOpen: Signal<boolean> = signal(false)
  readonly drawerOpen: Signal<boolean> = signal(false)
  /** Set by the dashboard while it is shown. */
  addWidget: ((target: ViewTarget) => void) | undefined
  /** Settles when the host has the dashboard's layout as it was last shown. */
  layoutSaved: Promise<unknown> = Promise.resolve()
  #toastCount = 0

  get plugins(): readonly PluginSummary[] {
    return this.client.overview.value?.plugins ?? []
  }

  navigate(address: string, how: 'pushState' | 'replaceState' = 'pushState'): void {
    this.drawerOpen.value = false
    if (address === location.pathname + location.search && this.path.peek()) return
    history[how](null, '', address)
    this.followAddress()
  }

  followAddress(): void {
    const target = targetOf(location.href)
    batch(() => {
      this.page.peek()?.close()
      this.page.value = target?.view ? this.client.open(target) : undefined
      this.path.value = location.pathname
    })
  }

  runMenu(plugin: string, { id, view }: CommandSummary): void {
    const here = this.page.peek()?.target
    if (view && (here?.plugin !== plugin || here.view !== view)) this.navigate(addressOf({ plugin, view }))
    const page = this.page.peek()
    void this.client.runMenu(plugin, id, page?.target.plugin === plugin ? page : undefined)
  }

  answer(overlay: Overlay, yes: boolean): void {
    this.overlays.value = this.overlays.peek().filter((other) => other !== overlay)
    const call = 'view' in overlay ? overlay.view.dialog : overlay.call
    if (call !== undefined) this.client.send({ type: 'answer', call, yes })
    if ('view' in overlay) overlay.view.close()
  }

  /** An error stays until it is dismissed. */
  toast(notice: Notice & { hint?: string }): void {
    const toast = { ...notice, id: ++this.#toastCount }
    this.toasts.value = [...this.toasts.peek().filter(({ message }) => message !== notice.message), toast].slice(
      -MOST_TOASTS,
    )
    if (notice.tone !== 'error') setTimeout(() => this.dismiss(toast), TOAST_MS)
  }

  fail({ message, hint }: ShownError): void {
    this.toast({ message, hint, tone: 'error' })
  }

  dismiss(toast: Toast): void {
    this.toasts.value = this.toasts.peek().filter((other) => other !== toast)
  }

  /** Nobody is waiting for the answers to these any more. */
  dropQuestions(call?: number): void {
    this.overlays.value = this.overlays
      .peek()
      .filter((overlay) => 'view' in overlay || overlay.call !== (call ?? overlay.call))
  }

  #take(message: FrameMessage): void {
    const add = (overlay: Overlay) => {
      this.overlays.value = [...this.overlays.peek(), overlay]
    }
    if (message.type === 'notice') this.toast(message.notice)
    else if (message.type === 'confirm') add(message)
    else if (message.type === 'dialog')
      add({ call: message.call, view: this.client.open(message.target, message.call) })
    else if (message.type === 'withdraw') this.dropQuestions(message.call)
    else if (message.type === 'navigate') this.navigate(addressOf(message.target))
    else this.addWidget?.(message.target)
  }
}

export function titleOf(app: App, view: View): string {
  const listed = app.client.pluginOf(view.target.plugin)?.views.find(({ id }) => id === view.target.view)
  return view.model.selfOf(view.model.root)?.title ?? listed?.title ?? ''
}

export function isBuiltIn({ id }: PluginSummary): boolean {
  return id.startsWith('host.')
}

/** Where a plugin's tab leads, if it has one. */
export function homeOf({ id, views, commands }: PluginSummary): string | undefined {
  const view = views.find(({ tab }) => tab)
  if (view) return addressOf({ plugin: id, view: view.id })
  return commands.length > 0 ? `/views/${id}` : undefined
}
