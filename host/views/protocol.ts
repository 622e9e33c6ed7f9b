import type { Notice, Question } from '../../plugin-sdk/dialogs.ts'
import type { Problem } from '../problems/problem.ts'
import type { Patch } from './patch.ts'

export interface Assets {
  readonly module: string
  readonly stylesheet?: string
}

export interface ViewSummary {
  readonly id: string
  readonly title: string
  readonly tab: boolean
  readonly widget?: { readonly width: number; readonly height: number }
}

export interface CommandSummary {
  readonly id: string
  readonly title: string
  readonly shortcut?: string
  readonly view?: string
}

export interface RendererSummary {
  readonly point: string
  readonly renderer: string
  readonly priority: number
}

/** What one plugin offers this user. */
export interface PluginSummary {
  readonly id: string
  readonly name: string
  readonly description?: string
  /** Changes when the plugin gets a new instance, and its views must be opened again. */
  readonly generation: number
  readonly assets: Assets
  readonly views: readonly ViewSummary[]
  readonly commands: readonly CommandSummary[]
  readonly renderers: readonly RendererSummary[]
}

export interface Overview {
  readonly plugins: readonly PluginSummary[]
  /** For administrators: the first errors among the plugins and the host. */
  readonly troubles: readonly (Problem & { readonly plugin?: string })[]
  /** Under `mortise dev`, where troubles are shown on every page. */
  readonly developing?: boolean
}

export interface ViewTarget {
  readonly plugin: string
  readonly view: string
  readonly params?: object
}

export interface ShownError {
  readonly code?: string
  readonly message: string
  readonly hint?: string
}

/** The code of a failure that only means that the view was taken off the shelf. An overview follows. */
export const WITHDRAWN = 'VIEW_WITHDRAWN'

/** Stands for a nested view-model in a state's value, as `{ [NODE]: 3 }`. */
export const NODE = '\0node'
/** The member that describes a view-model itself. */
export const SELF = ''

/** One member of a view-model, as one viewer sees it. */
export type MemberRecord =
  /** `identity` finds a nested view-model's successor, whose number may be another. */
  | {
      readonly kind: 'self'
      readonly component?: string
      readonly identity?: string
      readonly title?: string
      readonly params?: object
    }
  | { readonly kind: 'state'; readonly value: unknown; readonly nests?: true }
  | { readonly kind: 'nested'; readonly node: number }
  /** `seen` is the last write that the host had taken. `value` is left out while it is the viewer's own. */
  | { readonly kind: 'input'; readonly seen: number; readonly value?: unknown; readonly error?: string }
  | { readonly kind: 'command'; readonly enabled: boolean; readonly busy: boolean; readonly title?: string }

/** A view-model is a node. The view's own is 0, and nested ones follow. */
export interface MemberAddress {
  readonly node: number
  readonly name: string
}

export interface Update {
  readonly type: 'update'
  readonly changes: readonly (readonly [node: number, name: string, patch: Patch])[]
  readonly gone: readonly number[]
}

export type ViewMessage =
  | Update
  | { readonly type: 'failed'; readonly error: ShownError }
  | { readonly type: 'closed'; readonly result?: unknown }

/** `key` is the browser's name for one open view. A `call` is numbered by the side that asks. */
export type BrowserMessage =
  | ({ readonly type: 'open'; readonly key: number; readonly dialog?: number } & ViewTarget)
  | { readonly type: 'close'; readonly key: number }
  | ({ readonly type: 'write'; readonly key: number; readonly seq: number; readonly value?: unknown } & MemberAddress)
  | ({ readonly type: 'run'; readonly key: number; readonly call: number; readonly input?: unknown } & MemberAddress)
  | {
      readonly type: 'menu'
      readonly call: number
      readonly plugin: string
      readonly id: string
      readonly key?: number
    }
  | { readonly type: 'answer'; readonly call: number; readonly yes: boolean }

export type HostMessage =
  | ({ readonly type: 'overview' } & Overview)
  | { readonly type: 'opened'; readonly key: number; readonly generation: number; readonly assets: Assets }
  | (ViewMessage & { readonly key: number })
  | { readonly type: 'result'; readonly call: number; readonly error?: ShownError }
  | { readonly type: 'dialog'; readonly call: number; readonly target: ViewTarget }
  | { readonly type: 'confirm'; readonly call: number; readonly question: Question }
  | { readonly type: 'withdraw'; readonly call: number }
  | { readonly type: 'notice'; readonly notice: Notice }
  | { readonly type: 'navigate' | 'add-widget'; readonly target: ViewTarget }
