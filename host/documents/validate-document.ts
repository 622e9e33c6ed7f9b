import type { z } from 'zod'
import { nearest } from '../problems/nearest.ts'
import { error, type Problem, warning } from '../problems/problem.ts'
import type { JsonDocument, JsonPath } from './json-document.ts'
import { type JsonSchema, jsonSchemaOf } from './json-schema.ts'

type Issue = z.core.$ZodIssue

const MOST_PROBLEMS = 100

/**
 * Checks a document, and words every problem in it. The schema supplies the words: each error message
 * completes "<key> …", and each field's `examples` give the hint. An unknown key is only a warning.
 */
export function validateDocument<T>(document: JsonDocument, schema: z.ZodType<T>): { value?: T; problems: Problem[] } {
  const first = schema.safeParse(document.value)
  if (first.success) return { value: first.data, problems: [] }

  const shape = jsonSchemaOf(schema)
  const known = structuredClone(document.value)
  const problems: Problem[] = []
  for (const issue of first.error.issues.flatMap(flatten)) {
    if (issue.code !== 'unrecognized_keys') continue
    const parent = issue.path.reduce<unknown>((value, step) => Reflect.get(Object(value), step), known)
    for (const key of issue.keys) {
      Reflect.deleteProperty(Object(parent), key)
      if (problems.length < MOST_PROBLEMS) problems.push(unknownKey(document, shape, issue.path, key))
    }
  }
  const second = schema.safeParse(known)
  const issues = second.error?.issues.flatMap(flatten).slice(0, MOST_PROBLEMS) ?? []
  const byPath = new Map(issues.toReversed().map((issue) => [nameOf(issue.path), issue]))
  problems.push(...[...byPath.values()].reverse().map((issue) => invalid(document, shape, issue)))
  problems.sort((a, b) => (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0))
  return { value: second.data, problems }
}

/** Of a union's branches, the one with the value's own type has the complaints worth reading. */
function flatten(issue: Issue): Issue[] {
  if (issue.code !== 'invalid_union') return [issue]
  const branch = issue.errors.find((issues) =>
    issues.every(({ path, code }) => path.length > 0 || code === 'unrecognized_keys'),
  )
  return branch?.flatMap((inner) => flatten({ ...inner, path: [...issue.path, ...inner.path] })) ?? [issue]
}

function unknownKey(document: JsonDocument, shape: JsonSchema, parent: JsonPath, key: string): Problem {
  const keys = Object.keys(containerOf(shapeAt(shape, parent))?.properties ?? {}).filter((name) => name !== '$schema')
  const meant = nearest(key, keys)
  const path = [...parent, key]
  return warning(
    `${document.kind.code}_UNKNOWN_KEY`,
    `unknown key "${nameOf(path)}"${meant ? `; did you mean "${meant}"?` : ''}`,
    meant ? `Rename it to "${meant}". As it is, it is ignored.` : `It is ignored. The known keys: ${keys.join(', ')}.`,
    document.locate(path, 'key'),
  )
}

function invalid(document: JsonDocument, shape: JsonSchema, issue: Issue): Problem {
  const code = `${document.kind.code}_INVALID`
  const { path } = issue
  if (issue.code === 'invalid_key') {
    const parent = path.slice(0, -1)
    const key = JSON.stringify(String(path.at(-1)).slice(0, 80))
    const message = `each key of "${nameOf(parent)}" ${issue.issues[0]?.message}, but found ${key}`
    return error(code, message, exampleFor(document, shape, parent), document.locate(path, 'key'))
  }
  const found = document.source(path)
  const message = `"${nameOf(path)}" ${found === undefined ? 'is missing' : `${issue.message}, but found ${found}`}`
  return error(code, message, exampleFor(document, shape, path), document.locate(path))
}

function exampleFor(document: JsonDocument, shape: JsonSchema, path: JsonPath): string {
  if (path.length === 0) return `For example: ${document.kind.example}`
  const example = shapeAt(shape, path)?.examples?.[0]
  const key = path.at(-1)
  if (example === undefined || typeof key !== 'string') return exampleFor(document, shape, path.slice(0, -1))
  return `For example: ${JSON.stringify(key)}: ${JSON.stringify(example, null, 1).replace(/\n\s*/g, ' ')}`
}

function shapeAt(root: JsonSchema, path: JsonPath): JsonSchema | undefined {
  return path.reduce<JsonSchema | undefined>((shape, step) => {
    const container = containerOf(shape)
    const child = container?.properties?.[String(step)] ?? container?.items ?? container?.additionalProperties
    return typeof child === 'object' && !Array.isArray(child) ? child : undefined
  }, root)
}

function containerOf(shape: JsonSchema | undefined): JsonSchema | undefined {
  return shape?.anyOf?.find(({ type }) => type === 'object' || type === 'array') ?? shape
}

function nameOf(path: JsonPath): string {
  return path.map((step) => String(step).slice(0, 80)).join('.')
}
