import type { EventDefinition } from '../../plugin-sdk/index.ts'
import { idOf, isEventId } from '../manifest/names.ts'
import { invalidArgument } from '../problems/arguments.ts'

/** A bare id or a definition, as a definition that has been checked. */
export function readDefinition(event: unknown, call: string): EventDefinition {
  const id = idOf(event)
  if (!isEventId(id)) throw invalidArgument(call, 'an event or an id such as "customers.created"', id)
  if (typeof event === 'string') return { id }
  const { version, reach, expose, schema } = event as EventDefinition
  if (version !== undefined && !(Number.isInteger(version) && version >= 1))
    throw invalidArgument(call, `a whole number as the version of ${id}`, version)
  if (reach !== undefined && reach !== 'local' && reach !== 'cluster')
    throw invalidArgument(call, `"local" or "cluster" as the reach of ${id}`, reach)
  if (expose !== undefined && !isExposure(expose))
    throw invalidArgument(call, `the "expose" of ${id} to be like { subscribe: "customers.read" }`, expose)
  if (schema !== undefined && typeof schema?.['~standard']?.validate !== 'function')
    throw invalidArgument(call, `a Standard Schema as the schema of ${id}`, schema)
  return event as EventDefinition
}

/** Whether publishing with either comes to the same, as with `{ id, reach }` written out at each call. */
export function haveSameTerms(a: EventDefinition, b: EventDefinition): boolean {
  return (
    a.version === b.version &&
    a.reach === b.reach &&
    a.schema === b.schema &&
    a.expose?.subscribe === b.expose?.subscribe
  )
}

function isExposure(expose: unknown): boolean {
  const fits = ([key, value]: [string, unknown]) =>
    (key === 'subscribe' || key === 'publish') && (value === undefined || typeof value === 'string')
  return typeof expose === 'object' && expose !== null && Object.entries(expose).every(fits)
}
