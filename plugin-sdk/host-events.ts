import type { EventDefinition } from './event-definitions.ts'

/** The payload of every `host.plugin.*` event. */
export interface PluginChange {
  readonly id: string
  /** The version that the event is about. */
  readonly version: string | null
  /** The version that was running before, on an upgrade or a refusal. */
  readonly previous?: string
  /** Why, when something went wrong. */
  readonly reason?: string
}

/** The first scan has been applied. */
export const HostStarted: EventDefinition<void> = { id: 'host.started' }
/** The host is about to stop its plugins. */
export const HostStopping: EventDefinition<void> = { id: 'host.stopping' }
/** A plugin that was not running is active. */
export const PluginStarted: EventDefinition<PluginChange> = { id: 'host.plugin.started' }
/** Another build, newer or older, has replaced the running one. */
export const PluginUpgraded: EventDefinition<PluginChange> = { id: 'host.plugin.upgraded' }
/** A fresh instance of the same build has replaced the running one. */
export const PluginRestarted: EventDefinition<PluginChange> = { id: 'host.plugin.restarted' }
/** A plugin has been withdrawn, and nothing replaces it. */
export const PluginStopped: EventDefinition<PluginChange> = { id: 'host.plugin.stopped' }
/** A build was turned away before its code ran. */
export const PluginRefused: EventDefinition<PluginChange> = { id: 'host.plugin.refused' }
/** A build's code ran and failed. */
export const PluginFailed: EventDefinition<PluginChange> = { id: 'host.plugin.failed' }
