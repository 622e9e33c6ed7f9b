export { computed, type ReadonlySignal, type Signal, signal } from '@preact/signals-core'
export { type Command, type Commands, command, type MenuCommand, type MenuContext, type Visitor } from './commands.ts'
export { type KeyValueStore, type Migration, type UnitOfWork, unitOfWork } from './data.ts'
export { AddWidget, DialogProviders, Dialogs, type Notice, type Question, ShowNotice } from './dialogs.ts'
export {
  defineEvent,
  defineFamily,
  defineRequest,
  type EventDefinition,
  type EventFamily,
  type EventOptions,
  type EventPattern,
  type KnownEvents,
  type PayloadOf,
  type RequestDefinition,
} from './event-definitions.ts'
export type {
  EventHandler,
  EventInfo,
  Events,
  HandlerFailure,
  HandlerObject,
  HandlerSource,
  ReceivedEvent,
  SubscribeOptions,
  Subscription,
} from './events.ts'
export { defineExtensionPoint, type ExtensionPoint, type Extensions } from './extensions.ts'
export { HostApi } from './host-api.ts'
export {
  HostStarted,
  HostStopping,
  type PluginChange,
  PluginFailed,
  PluginRefused,
  PluginRestarted,
  PluginStarted,
  PluginStopped,
  PluginUpgraded,
} from './host-events.ts'
export type { Http } from './http.ts'
export { type Input, input } from './input.ts'
export type { LazyActivation, PluginManifest } from './manifest.ts'
export { definePlugin, type Plugin, type PluginContext } from './plugin.ts'
export type { Registration } from './registration.ts'
export type { Schema } from './schema.ts'
export {
  defineService,
  type Lifetime,
  type ServiceOptions,
  type ServiceScope,
  type Services,
  type ServiceToken,
} from './services.ts'
export {
  defineSettings,
  type SettingField,
  type Settings,
  type SettingsSchema,
  type SettingValues,
} from './settings.ts'
export { type Access, CurrentUser, type User } from './users.ts'
export type { ViewAddress } from './view-address.ts'
export type { Pairing, ViewContext, ViewDefinition, ViewModelSource, Views } from './views.ts'
