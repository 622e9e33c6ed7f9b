import type { JsonPath } from '../documents/json-document.ts'
import { HOST_ID, ownerOf } from '../manifest/names.ts'
import { didYouMean, nearest } from '../problems/nearest.ts'
import { error, type Location, type Problem, warning } from '../problems/problem.ts'

export interface Wire {
  readonly group?: string
  readonly event: string
  readonly service: string
  readonly method: string
  readonly required?: boolean
}

/** What is known. Without running code, that is only the plugins. */
export interface WireFacts {
  /** Every installed plugin's id, and whether it can run. */
  readonly plugins: ReadonlyMap<string, boolean>
  /** The events that have been published or declared. */
  readonly events?: readonly string[]
  /** The services of the plugin that the wire names, and the methods of the one that it names. */
  readonly services?: readonly string[]
  readonly methods?: readonly string[]
}

/** What a wire names that is missing. An event may yet be published by anyone, so doubt about one is a warning. */
export function wireProblems(
  wire: Wire,
  index: number,
  { plugins, events, services, methods }: WireFacts,
  locate: (path: JsonPath) => Location | undefined,
): Problem[] {
  const { event, service, method, required } = wire
  const at = (key: keyof Wire) => locate(['wires', index, key])
  const renamed = (id: string) => [...plugins.keys()].map((plugin) => plugin + id.slice(ownerOf(id).length))
  const problems: Problem[] = []

  const prefix = event.replace(/\*$/, '')
  const known = events?.some((type) => (event.endsWith('*') ? type.startsWith(prefix) : type === event))
  const ownerless = event.includes('.') && ownerOf(event) !== HOST_ID && !plugins.has(ownerOf(event))
  const meant = nearest(event, events ?? []) ?? (ownerless ? nearest(event, renamed(event)) : undefined)
  if (!known && (ownerless || meant)) {
    const message = `a wire listens for ${event}, which no plugin ${events ? 'has published or declared' : 'is named for'}`
    const hint = `${meant ? `Did you mean "${meant}"? ` : ''}If it is right, have its plugin call events.declare.`
    problems.push((required && events ? error : warning)('WIRE_EVENT_UNKNOWN', message, hint, at('event')))
  }

  const owner = ownerOf(service)
  const missing = (why: string, hint: string) =>
    problems.push(error('WIRE_SERVICE_UNKNOWN', `a wire calls the service ${service}, but ${why}`, hint, at('service')))
  if (services?.includes(service)) {
    if (methods && !methods.includes(method)) {
      const hint = `${didYouMean(method, methods)}It has: ${methods.join(', ') || 'none'}.`
      problems.push(error('WIRE_METHOD_UNKNOWN', `a wire calls ${method}, which ${service} lacks`, hint, at('method')))
    }
  } else if (owner !== HOST_ID && !plugins.has(owner))
    missing(
      `no plugin ${owner} is installed`,
      `${didYouMean(service, renamed(service))}Install it, or remove the wire.`,
    )
  else if (plugins.get(owner) === false) missing(`${owner} is not running`, 'Its own problems say why.')
  else if (services)
    missing(`${owner} has no such service`, `${didYouMean(service, services)}It has: ${services.join(', ') || 'none'}.`)
  return problems
}
