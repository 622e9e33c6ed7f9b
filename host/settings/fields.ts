import { z } from 'zod'
import type { SettingField, SettingsSchema } from '../../plugin-sdk/index.ts'
import { show } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'

const LONGEST_TEXT = 64 * 1024

const common = {
  description: z.string(),
  title: z.string().optional(),
  default: z.unknown().optional(),
  optional: z.boolean().optional(),
}
const bound = z.number().optional()
const compiles = (pattern: string) => {
  try {
    return Boolean(new RegExp(pattern, 'u'))
  } catch {
    return false
  }
}
const declaration = z.record(
  z.string().regex(/^[a-z][a-zA-Z0-9]*$/, 'a name such as "pageSize"'),
  z.discriminatedUnion('type', [
    z.strictObject({
      ...common,
      type: z.literal('string'),
      enum: z.array(z.string()).min(1).optional(),
      minLength: bound,
      maxLength: bound,
      pattern: z.string().refine(compiles, 'must be a regular expression').optional(),
      secret: z.boolean().optional(),
    }),
    z.strictObject({ ...common, type: z.literal(['number', 'integer']), minimum: bound, maximum: bound }),
    z.strictObject({ ...common, type: z.literal(['boolean', 'list']) }),
  ]),
)

export function isSecret(field: SettingField): boolean {
  return field.type === 'string' && field.secret === true
}

/** Checks what a plugin declares, and gives a copy that holds on to none of its code. */
export function readDeclaration(declared: unknown): SettingsSchema {
  if (declared === undefined || declared === null) return {}
  const result = declaration.safeParse(declared)
  const schema = (result.data ?? {}) as SettingsSchema
  const faults = [
    ...(result.error?.issues.slice(0, 5).map(({ path, message }) => `${path.join('.')}: ${message}`) ?? []),
    ...Object.entries(schema).flatMap(([key, field]) => {
      const fault = field.default === undefined ? undefined : faultIn(field.default, field)
      return fault ? [`the default of ${key} ${fault}`] : []
    }),
  ]
  if (faults.length === 0) return schema
  const hint = 'For example: settings: { pageSize: { type: "integer", default: 50, description: "Rows on a page." } }'
  throw new MortiseError('SETTINGS_DECLARATION', `its settings are not declared properly: ${faults.join('; ')}`, hint)
}

/** What is wrong with a value, to follow the setting's name. A secret is never quoted. */
export function faultIn(value: unknown, field: SettingField): string | undefined {
  const rule = ruleBroken(value, field)
  return rule && `must be ${rule}${isSecret(field) ? '' : `, but is ${show(value)}`}`
}

function ruleBroken(value: unknown, field: SettingField): string | undefined {
  switch (field.type) {
    case 'boolean':
      return typeof value === 'boolean' ? undefined : 'true or false'
    case 'list':
      return Array.isArray(value) && value.every((item) => typeof item === 'string') ? undefined : 'a list of texts'
    case 'string': {
      const { minLength = 0, maxLength = LONGEST_TEXT, pattern } = field
      if (typeof value !== 'string') return 'text'
      if (field.enum && !field.enum.includes(value)) return `one of: ${field.enum.join(', ')}`
      if (value.length < minLength) return `at least ${minLength} characters`
      if (value.length > maxLength) return `at most ${maxLength} characters`
      return pattern === undefined || new RegExp(pattern, 'u').test(value) ? undefined : `text that matches ${pattern}`
    }
    default: {
      const { minimum = -Infinity, maximum = Infinity, type } = field
      if (typeof value !== 'number' || !Number.isFinite(value))
        return type === 'integer' ? 'a whole number' : 'a number'
      if (type === 'integer' && !Number.isSafeInteger(value)) return 'a whole number'
      return value < minimum ? `at least ${minimum}` : value > maximum ? `at most ${maximum}` : undefined
    }
  }
}

/** Reads a value that was typed into a variable or a command. What does not fit stays text, for the error to quote. */
export function fromText(text: string, field: SettingField): unknown {
  const word = text.trim().toLowerCase()
  if (field.type === 'string') return text
  if (field.type === 'list')
    return text
      .split(',')
      .map((item) => item.trim())
      .filter(Boolean)
  if (field.type !== 'boolean') return /^[+-]?\d+(\.\d+)?(e[+-]?\d+)?$/.test(word) ? Number(word) : text
  return ['true', 'yes', 'on', '1'].includes(word) || (['false', 'no', 'off', '0'].includes(word) ? false : text)
}
