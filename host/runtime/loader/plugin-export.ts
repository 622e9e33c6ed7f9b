import type { Plugin } from '../../../plugin-sdk/index.ts'
import { MortiseError } from '../../problems/mortise-error.ts'

/** Finds the object with `activate`, however the module, or the compiler that made it, exported it. */
export function pluginFrom(exported: unknown): Plugin {
  const layers: object[] = []
  for (
    let layer = exported;
    Object(layer) === layer && layers.length < 3;
    layer = Reflect.get(Object(layer), 'default')
  ) {
    layers.push(Object(layer))
  }
  // The innermost wins: Node repeats a CommonJS module's keys on the namespace, but `this` belongs to the original.
  for (const layer of layers.toReversed()) {
    if (typeof Reflect.get(layer, 'activate') === 'function') return layer as Plugin
    if (typeof layer === 'function' && typeof layer.prototype?.activate === 'function')
      return Reflect.construct(layer, [])
  }
  const names = [...new Set(layers.flatMap(Object.keys))].filter((name) => name !== 'default' && name !== '__esModule')
  const found = names.includes('activate')
    ? 'an "activate" that is not a function'
    : names.length > 0
      ? names
          .slice(0, 8)
          .map((name) => `"${name}"`)
          .join(', ')
      : layers.some((layer) => typeof layer === 'function')
        ? 'a bare function'
        : 'nothing'
  throw new MortiseError(
    'ACTIVATE_MISSING',
    `it exports ${found}, but an "activate" function is expected`,
    'Export it as: module.exports = { activate(ctx) {} }, or: export default { activate(ctx) {} }',
  )
}
