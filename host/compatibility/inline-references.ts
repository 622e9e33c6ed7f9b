/**
 * Puts each `$ref`'s target in its place, so that a change to a shared schema shows in the routes that use it.
 * A reference that leads back to itself, or nowhere, stays.
 */
export function inlineReferences(schema: unknown, shared: (id: string) => unknown): unknown {
  const inline = (value: unknown, document: unknown, within: readonly unknown[]): unknown => {
    if (Array.isArray(value)) return value.map((item) => inline(item, document, within))
    if (typeof value !== 'object' || value === null) return value
    const { $ref, $id: _id, definitions: _definitions, $defs: _defs, ...others } = value as Record<string, unknown>
    const rest = Object.fromEntries(
      Object.entries(others).map(([key, each]) => [
        key,
        key === 'properties' ? inlineEach(each, document, within) : inline(each, document, within),
      ]),
    )
    if (typeof $ref !== 'string') return $ref === undefined ? rest : { ...rest, $ref }
    const [id, pointer = ''] = $ref.split('#')
    const home = id ? shared(id) : document
    const target = pointer.startsWith('/') || pointer === '' ? atPointer(home, pointer) : anchored(home, `#${pointer}`)
    if (target === undefined || within.includes(target)) return { ...rest, $ref }
    return { ...Object(inline(target, home, [...within, target])), ...rest }
  }
  // The names of properties are not keywords.
  const inlineEach = (named: unknown, document: unknown, within: readonly unknown[]): unknown =>
    Object.fromEntries(Object.entries(Object(named)).map(([name, each]) => [name, inline(each, document, within)]))
  return inline(schema, schema, [schema])
}

function atPointer(document: unknown, pointer: string): unknown {
  const steps = pointer.split('/').slice(1)
  return steps.reduce((value, step) => Object(value)[step.replaceAll('~1', '/').replaceAll('~0', '~')], document)
}

function anchored(value: unknown, anchor: string): unknown {
  if (typeof value !== 'object' || value === null) return undefined
  if (Reflect.get(value, '$id') === anchor) return value
  return Object.values(value)
    .map((inner) => anchored(inner, anchor))
    .find(Boolean)
}
