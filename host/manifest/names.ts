const PLUGIN_ID = /^[a-z0-9][a-z0-9-]{0,63}$/
const EVENT_ID = /^[\p{L}\p{N}_:-]+(\.[\p{L}\p{N}_:-]+)*$/u
const MEMBER_ID = /^[a-z0-9][a-z0-9-]*(\.[\p{L}\p{N}_:-]+)+$/u
const LONGEST_ID = 200

export const SLUG_PATTERN: RegExp = PLUGIN_ID

/** The id under which the host itself publishes events and provides services. */
export const HOST_ID = 'host'

export function isPluginId(id: unknown): id is string {
  return typeof id === 'string' && PLUGIN_ID.test(id) && id !== HOST_ID
}

export function isEventId(id: unknown): id is string {
  return typeof id === 'string' && id.length <= LONGEST_ID && EVENT_ID.test(id)
}

/** An event id, a family such as `customers.*`, or `*` for every event. */
export function isEventPattern(pattern: unknown): pattern is string {
  return pattern === '*' || (typeof pattern === 'string' && isEventId(pattern.replace(/\.\*$/, '')))
}

/** `<plugin id>.<name>`, as services and extension points are named. */
export function isMemberId(id: unknown): id is string {
  return typeof id === 'string' && id.length <= LONGEST_ID && MEMBER_ID.test(id)
}

export function isPackageName(name: string): boolean {
  return /^(@[\w~-][\w.~-]*\/)?[\w~-][\w.~-]*$/.test(name)
}

export function ownerOf(memberId: string): string {
  return memberId.slice(0, memberId.indexOf('.'))
}

/** The id of a token or definition, or the bare id that was given instead. */
export function idOf(token: unknown): unknown {
  return typeof token === 'object' && token !== null ? (token as { id?: unknown }).id : token
}
