import { ownerOf } from '../manifest/names.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { didYouMean } from '../problems/nearest.ts'
import type { PluginScope } from '../runtime/capability.ts'

export function undeclared(plugin: PluginScope, id: string, version: string | undefined): MortiseError {
  const owner = ownerOf(id)
  return new MortiseError(
    'SERVICE_UNDECLARED',
    `${plugin.id} uses the service ${id}, but does not name ${owner} in its manifest; add "requires": { "${owner}": "^${version ?? '1.0.0'}" }`,
    `Add that line to plugin.json. If ${plugin.id} can do without ${owner}, put it under "optional" and use services.find.`,
    { plugin: plugin.id },
  )
}

export function unavailable(plugin: PluginScope, id: string): MortiseError {
  return new MortiseError(
    'SERVICE_UNAVAILABLE',
    `the service ${id} is not available, because no matching version of the optional plugin ${ownerOf(id)} is running`,
    'Use services.find, which gives undefined for an absent service.',
    { plugin: plugin.id },
  )
}

export function unknown(id: string, provided: readonly string[]): MortiseError {
  const offered =
    provided.length > 0 ? `${ownerOf(id)} provides ${provided.join(', ')}.` : `${ownerOf(id)} provides no services.`
  return new MortiseError(
    'SERVICE_UNKNOWN',
    `there is no service ${id}`,
    `${didYouMean(id, provided)}${offered} A service exists from its provide call until it is disposed.`,
  )
}

export function stopped(plugin: PluginScope, id: string): MortiseError {
  return new MortiseError(
    'PLUGIN_STOPPED',
    `${plugin.id} asked for the service ${id} after it had stopped`,
    'End background work when ctx.signal aborts, or wait for it in onDispose.',
    { plugin: plugin.id },
  )
}

export function cycle(path: readonly string[]): MortiseError {
  const sameOwner = path.every((id) => ownerOf(id) === ownerOf(path[0] ?? ''))
  const names = sameOwner ? path.map((id) => id.slice(id.indexOf('.') + 1)) : path
  return new MortiseError(
    'SERVICE_CYCLE',
    `services${sameOwner ? ` of ${ownerOf(path[0] ?? '')}` : ''} need each other in a cycle: ${names.join(' -> ')}`,
    'Have one of them get the other when it is used, instead of in its factory.',
  )
}

export function captive(singleton: string, scoped: string): MortiseError {
  return new MortiseError(
    'SERVICE_LIFETIME',
    `the singleton ${singleton} would keep ${scoped}, which is scoped to one request or view`,
    `Make ${singleton} scoped as well, or pass it what it needs with each call.`,
  )
}

export function misnamed(plugin: PluginScope, id: string): MortiseError {
  return new MortiseError(
    'SERVICE_MISNAMED',
    `${plugin.id} cannot provide ${id}: a service's id starts with its own plugin's`,
    `Name it "${plugin.id}.${id.slice(id.indexOf('.') + 1)}".`,
    { plugin: plugin.id },
  )
}

export function duplicate(id: string): MortiseError {
  const hint = 'Give the second another name, or dispose the first.'
  return new MortiseError('SERVICE_DUPLICATE', `the service ${id} is provided twice`, hint)
}
