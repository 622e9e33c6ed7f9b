import type { Kysely } from 'kysely'
import type { Logger } from 'pino'
import type { Commands } from './commands.ts'
import type { KeyValueStore, Migration } from './data.ts'
import type { Events } from './events.ts'
import type { Extensions } from './extensions.ts'
import type { Http } from './http.ts'
import type { Registration } from './registration.ts'
import type { Services } from './services.ts'
import type { Settings, SettingsSchema } from './settings.ts'
import type { Views } from './views.ts'

/** All that a plugin is given. What it registers is hidden until it has activated, and ends when it stops. */
export interface PluginContext<Tables = unknown, Declared extends SettingsSchema = SettingsSchema> {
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
  readonly commands: Commands
  /** The plugin's own database, opened on first use. */
  readonly db: Kysely<Tables>
  readonly kv: KeyValueStore
  readonly settings: Settings<Declared>
  /**
   * Runs when the plugin stops, newest first, awaited. Disposing the registration runs it sooner.
   * If the plugin has already stopped, it runs at once.
   */
  onDispose(dispose: () => unknown): Registration
}

export interface Plugin<Tables = unknown, Declared extends SettingsSchema = SettingsSchema> {
  /** Each runs once, in name order, before `activate`. If any of that fails, the data stays as it was. */
  readonly migrations?: Readonly<Record<string, Migration>>
  readonly settings?: Declared
  /** May be async. If it throws, all that it registered is undone. */
  activate(ctx: PluginContext<Tables, Declared>): unknown
}

/**
 * Gives a plugin its types. With tables, name both: `definePlugin<Tables, typeof settings>(…)`.
 *
 * @example
 * export default definePlugin({
 *   activate(ctx) {
 *     ctx.events.on('customers.*', (_payload, event) => ctx.log.info(event.type))
 *   },
 * })
 */
export function definePlugin<Tables = unknown, const Declared extends SettingsSchema = SettingsSchema>(
  plugin: Plugin<Tables, Declared>,
): Plugin<Tables, Declared> {
  return plugin
}
