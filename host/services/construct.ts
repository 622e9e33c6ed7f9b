/** Calls a factory, or constructs a class. */
export function construct<Argument>(
  source: (new (argument: Argument) => unknown) | ((argument: Argument) => unknown),
  argument: Argument,
): unknown {
  const isClass = Object.getOwnPropertyDescriptor(source, 'prototype')?.writable === false
  return isClass ? Reflect.construct(source, [argument]) : Reflect.apply(source, undefined, [argument])
}
