import type { PluginList } from '../operations/plugin-list.ts'

/** A view that this user may open. */
export interface ViewSummary {
  readonly plugin: string
  readonly id: string
  readonly title: string
  /** Changes when the plugin gets a new instance, and the view must be opened again. */
  readonly generation: number
}

export interface ShownError {
  readonly message: string
  readonly hint?: string
}

/** `key` is the browser's name for one open view, and `call` for one run of a command. */
export type BrowserMessage =
  | { readonly type: 'open'; readonly key: number; readonly plugin: string; readonly view: string }
  | { readonly type: 'close'; readonly key: number }
  | {
      readonly type: 'run'
      readonly key: number
      readonly call: number
      readonly command: string
      readonly input?: unknown
    }

export interface OpenedView {
  readonly module: string
  readonly stylesheet?: string
  readonly component: string
  readonly state: Readonly<Record<string, unknown>>
  readonly commands: readonly string[]
}

export type HostMessage =
  | { readonly type: 'overview'; readonly list?: PluginList; readonly views: readonly ViewSummary[] }
  | ({ readonly type: 'opened'; readonly key: number } & OpenedView)
  | { readonly type: 'state'; readonly key: number; readonly state: Readonly<Record<string, unknown>> }
  | { readonly type: 'failed'; readonly key: number; readonly error: ShownError }
  | { readonly type: 'result'; readonly call: number; readonly error?: ShownError }
