import type { PluginContext, Registration } from '../../../plugin-sdk/index.ts'
import type { Identify } from '../../accounts/access.ts'
import type { Callers } from '../../accounts/callers.ts'
import type { EventsCapability } from '../../events/events.ts'
import type { HttpCapability } from '../../http/http.ts'
import type { PluginScope } from '../../runtime/capability.ts'
import type { Tallies } from '../../runtime/tallies.ts'
import type { Timing } from '../../runtime/timing.ts'
import type { ServicesCapability } from '../../services/services.ts'
import type { StorageCapability } from '../../storage/storage.ts'
import type { ViewsCapability } from '../../views/views.ts'
import type { ToChild } from '../protocol.ts'

/** The parts of the host in which an isolated plugin's registrations are mirrored. */
export interface HostParts {
  readonly events: EventsCapability
  readonly services: ServicesCapability
  readonly storage: StorageCapability
  readonly http: HttpCapability
  readonly views: ViewsCapability
  readonly callers: Callers
  readonly identify: Identify
  readonly tallies: Tallies
  readonly timing: Timing
  readonly checkPayloads: boolean
  readonly trustProxy: boolean
}

export interface ProcessTerms {
  readonly memoryMb: number
  /** Variables to pass on, besides the harmless few that every process gets. */
  readonly env: readonly string[]
}

/** What each mirror is made with. */
export interface Mirroring {
  readonly peer: ToChild
  readonly plugin: PluginScope
  readonly ctx: PluginContext
  /** By the child's keys. */
  readonly registrations: Map<number, Registration>
}
