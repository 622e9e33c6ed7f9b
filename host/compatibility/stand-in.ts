/** Takes the place of another plugin's service. Whatever is asked of it gives it again, or nothing. */
export function standIn(): unknown {
  const special: Record<PropertyKey, unknown> = {
    [Symbol.toPrimitive]: () => '',
    [Symbol.iterator]: () => [].values(),
    [Symbol.asyncIterator]: async function* () {},
    toJSON: () => null,
  }
  // It can be awaited, as it has no `then`, and so it ends a chain of calls either way.
  const proxy: object = new Proxy(Object.bind(undefined), {
    get: (_target, key) => (key === 'then' ? undefined : Object.hasOwn(special, key) ? special[key] : proxy),
    set: () => true,
    apply: () => proxy,
    construct: () => proxy,
  })
  return proxy
}
