import type { Logger } from 'pino'
import type { Events } from './events.ts'
import type { Extensions } from './extensions.ts'
import type { Http } from './http.ts'
import type { Registration } from './registration.ts'
import type { Services } from './services.ts'
import type { Views } from './views.ts'

/** All that a plugin is given. What it registers is hidden until it has activated, and ends when it stops. */
export interface PluginContext {
  readonly id: string
  readonly version: string
  readonly log: Logger
  /** Aborts when the plugin stops: after its last request, before its disposers. */
  readonly signal: AbortSignal
  readonly services: Services
  readonly extensions: Extensions
  readonly events: Events
  readonly http: Http
  readonly views: Views
  /**
   * Runs when the plugin stops, newest first, awaited. Disposing the registration runs it sooner.
   * If the plugin has already stopped, it runs at once.
   */
  onDispose(dispose: () => unknown): Registration
}

export interface Plugin {
  /** May be async. If it throws, all that it registered is undone. */
  activate(ctx: PluginContext): unknown
}

/**
 * Gives a plugin its types.
 *
 * @example
 * export default definePlugin({
 *   activate(ctx) {
 *     ctx.events.on('customers.*', (_payload, event) => ctx.log.info(event.type))
 *   },
 * })
 */
export function definePlugin(plugin: Plugin): Plugin {
  return plugin
}
