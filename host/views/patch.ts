/** How to get from one JSON value to the next. A run is part of the old list, as start and length, or new items. */
export type Patch =
  | { readonly set: unknown }
  | { readonly keys: readonly (readonly [key: string, patch: Patch | null])[] }
  | { readonly runs: readonly (readonly [start: number, length: number] | { readonly items: readonly unknown[] })[] }

type Json = Readonly<Record<string, unknown>>

const isObject = (value: unknown): value is Json => typeof value === 'object' && value !== null && !Array.isArray(value)

/**
 * Gives nothing if the two are equal. JSON Patch libraries compare lists by position, or in quadratic time;
 * here an insertion, a filter or a new order of 10,000 rows takes linear time, and sends no row again.
 */
export function diff(before: unknown, after: unknown): Patch | undefined {
  if (before === after) return undefined
  if (Array.isArray(before) && Array.isArray(after)) return diffLists(before, after)
  if (!isObject(before) || !isObject(after)) return { set: after }
  const keys: [string, Patch | null][] = Object.keys(before).flatMap((key) =>
    Object.hasOwn(after, key) ? [] : [[key, null]],
  )
  for (const [key, value] of Object.entries(after)) {
    const patch = Object.hasOwn(before, key) ? diff(before[key], value) : { set: value }
    if (patch) keys.push([key, patch])
  }
  return keys.length > 0 ? { keys } : undefined
}

/** Changes nothing in `before`, and shares with it all that stays. */
export function applyPatch(before: unknown, patch: Patch): unknown {
  if ('runs' in patch)
    return patch.runs.flatMap((run) =>
      'items' in run ? run.items : (before as unknown[]).slice(run[0], run[0] + run[1]),
    )
  if (!('keys' in patch)) return patch.set
  const entries = new Map(Object.entries(before as Json))
  for (const [key, inner] of patch.keys) {
    if (inner) entries.set(key, applyPatch(entries.get(key), inner))
    else entries.delete(key)
  }
  return Object.fromEntries(entries)
}

function diffLists(before: readonly unknown[], after: readonly unknown[]): Patch | undefined {
  const texts = before.map((item) => JSON.stringify(item))
  const places = new Map<string, number>()
  for (const [index, text] of texts.entries()) if (!places.has(text)) places.set(text, index)
  const runs: ([number, number] | { items: unknown[] })[] = []
  for (const item of after) {
    const text = JSON.stringify(item)
    const last = runs.at(-1)
    const place = places.get(text)
    if (Array.isArray(last) && texts[last[0] + last[1]] === text) last[1]++
    else if (place !== undefined) runs.push([place, 1])
    else if (last && 'items' in last) last.items.push(item)
    else runs.push({ items: [item] })
  }
  const [first] = runs
  const whole = before.length === after.length && (!first || (Array.isArray(first) && first[1] === before.length))
  return whole ? undefined : { runs }
}
