/** On the stand-in for a service in another process: what asks there for its methods. */
export const REMOTE_METHODS: unique symbol = Symbol('methods')

/** The names of an object's methods, its class's included, without calling any getter. */
export function methodsOf(instance: unknown): string[] | Promise<string[]> {
  if (isRemote(instance)) return Reflect.get(Object(instance), REMOTE_METHODS)()
  const names = new Set<string>()
  let layer = Object(instance) === instance ? instance : null
  for (
    ;
    layer !== null && layer !== Object.prototype && layer !== Function.prototype;
    layer = Object.getPrototypeOf(layer)
  ) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(layer)))
      if (typeof value === 'function' && name !== 'constructor') names.add(name)
  }
  return [...names]
}

export function isRemote(instance: unknown): boolean {
  return Reflect.get(Object(instance), REMOTE_METHODS) !== undefined
}
