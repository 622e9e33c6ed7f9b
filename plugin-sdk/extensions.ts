import type { Registration } from './registration.ts'

/** A list that one plugin reads and any plugin adds to. The id is `<owner's id>.<name>`. */
export interface ExtensionPoint<T> {
  readonly id: string
  /** Carries the type. Never set. */
  readonly contribution?: T
}

/**
 * @example
 * export const Exporters = defineExtensionPoint<{ format: string }>('reports.exporters')
 */
export function defineExtensionPoint<T>(id: string): ExtensionPoint<T> {
  return { id }
}

export interface Extensions {
  /** Contributes a value. The point's owner need not be installed. Priority defaults to 0. */
  add<T>(point: ExtensionPoint<T> | string, value: T, options?: { priority?: number }): Registration
  /**
   * What is contributed now: highest priority first, then by plugin id, then in the order added.
   * Only the point's owner may read it. Call it when you need the values, and do not keep them:
   * they end with the plugins that gave them.
   */
  list<T = unknown>(point: ExtensionPoint<T> | string): readonly T[]
  /** Calls the listener with the new list soon after it changes. */
  watch<T = unknown>(point: ExtensionPoint<T> | string, listener: (values: readonly T[]) => unknown): Registration
}
