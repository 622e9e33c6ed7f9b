/** The names of an object's methods, its class's included, without calling any getter. */
export function methodsOf(instance: unknown): string[] {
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
