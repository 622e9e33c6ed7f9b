export interface TracedEvent {
  readonly id: number
  readonly at: string
  readonly type: string
  readonly source: string
  /** The event whose handler published this one. */
  readonly cause?: { readonly id: number; readonly type: string }
  readonly suppressedBy?: string
  /** `ms` is null for a handler that was still running. */
  readonly handlers: readonly { readonly plugin: string; readonly ms: number | null; readonly error?: string }[]
  readonly payload?: unknown
}

export type EventMap = readonly {
  readonly type: string
  readonly publishers: readonly string[]
  readonly listeners: readonly string[]
  readonly responders: readonly string[]
}[]
