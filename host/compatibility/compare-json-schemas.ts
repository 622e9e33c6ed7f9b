import { isDeepStrictEqual } from 'node:util'
import { type Change, change, type Flow, sideBySide } from './change.ts'

export type JsonSchema = Readonly<Record<string, unknown>>

const NOTES = new Set(['title', 'description', 'examples', 'example', '$comment', '$id', '$schema', 'deprecated'])

/** Compares the JSON Schemas of what a consumer writes or reads. A keyword that cannot be judged counts as a break. */
export function compareJsonSchemas(old: JsonSchema, next: JsonSchema, subject: string, flow: Flow): Change[] {
  const names = (schema: JsonSchema) => listOf(schema.required).map(String)
  const changes = sideBySide(old, next).flatMap(([keyword, before, after]): Change[] => {
    if (isDeepStrictEqual(before, after) || keyword === 'properties' || keyword === 'required') return []
    if (keyword === 'items' && isSchema(before) && isSchema(after))
      return compareJsonSchemas(before, after, `${subject}[]`, flow)
    const forms = [before, after].map((value) => (value === undefined ? value : `${keyword}: ${JSON.stringify(value)}`))
    if (NOTES.has(keyword)) return [change('patch', subject, `has another ${keyword}`, ...forms)]
    if (keyword === 'default') return [change('minor', subject, 'has another default', ...forms)]
    const [given, wanted] = flow === 'read' ? [after, before] : [before, after]
    if (!admits(keyword, wanted, given)) {
      const message =
        flow === 'read' ? 'may be something that consumers do not expect' : 'does not accept all that it did'
      return [change('major', subject, message, ...forms)]
    }
    if (admits(keyword, given, wanted)) return []
    return [change('minor', subject, flow === 'read' ? 'is more exact' : 'accepts more', ...forms)]
  })

  const propertiesOf = (schema: JsonSchema): Record<string, JsonSchema> => ({
    ...Object.fromEntries(names(schema).map((name) => [name, {}])),
    ...Object.fromEntries(Object.entries(Object(schema.properties)).map(([name, each]) => [name, Object(each)])),
  })
  for (const [name, before, after] of sideBySide(propertiesOf(old), propertiesOf(next))) {
    const here = `${subject}.${name}`
    const [wasNeeded, isNeeded] = [names(old).includes(name), names(next).includes(name)]
    const isDemanded = isNeeded && after?.default === undefined
    if (!after) changes.push(change('major', here, 'was removed', JSON.stringify(before)))
    else if (!before) {
      const breaks = flow === 'write' && isDemanded
      const message = breaks ? 'was added, and must be given' : 'was added'
      changes.push(change(breaks ? 'major' : 'minor', here, message, undefined, JSON.stringify(after)))
    } else {
      if (wasNeeded !== isNeeded) {
        const level = (flow === 'write' ? isDemanded : wasNeeded) ? 'major' : 'minor'
        const [was, is] = [wasNeeded, isNeeded].map((needed) => (needed ? 'required' : 'optional'))
        changes.push(change(level, here, `became ${is}`, was, is))
      }
      changes.push(...compareJsonSchemas(before, after, here, flow))
    }
  }
  return changes
}

/** Whether every value that passes one form of a keyword passes the other. */
function admits(keyword: string, wide: unknown, narrow: unknown): boolean {
  if (keyword === 'nullable') return wide === true || narrow !== true
  if (wide === undefined || (keyword === 'additionalProperties' && (wide === true || narrow === false))) return true
  if (narrow === undefined) return wide === 0 && /^min[A-Z]/.test(keyword)
  if (/^(min|exclusiveMin)/.test(keyword)) return Number(wide) <= Number(narrow)
  if (/^(max|exclusiveMax)/.test(keyword)) return Number(wide) >= Number(narrow)
  if (!['type', 'enum', 'anyOf'].includes(keyword)) return false
  const allowed = listOf(wide)
  if (keyword === 'type' && allowed.includes('number')) allowed.push('integer')
  return listOf(narrow).every((value) => allowed.some((other) => isDeepStrictEqual(value, other)))
}

function isSchema(value: unknown): value is JsonSchema {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

function listOf(value: unknown): unknown[] {
  return value === undefined ? [] : [value].flat()
}
