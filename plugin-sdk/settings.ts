import type { Registration } from './registration.ts'

interface Field<Type, Value> {
  readonly type: Type
  readonly description: string
  readonly title?: string
  /** Without a default, the plugin does not start until the setting is given, unless it is `optional`. */
  readonly default?: Value
  readonly optional?: boolean
}

/** One setting. The keys mean what they mean in JSON Schema; a `list` is a list of strings. */
export type SettingField =
  | (Field<'string', string> & {
      readonly enum?: readonly string[]
      readonly minLength?: number
      readonly maxLength?: number
      readonly pattern?: string
      /** Its value is never sent back, and is masked in logs and problems. */
      readonly secret?: boolean
    })
  | (Field<'number' | 'integer', number> & { readonly minimum?: number; readonly maximum?: number })
  | Field<'boolean', boolean>
  | Field<'list', readonly string[]>

export type SettingsSchema = Readonly<Record<string, SettingField>>

type ValueOf<F extends SettingField> = F extends { enum: readonly (infer Choice)[] }
  ? Choice
  : { string: string; number: number; integer: number; boolean: boolean; list: readonly string[] }[F['type']]

export type SettingValues<Schema extends SettingsSchema> = {
  readonly [Key in keyof Schema]: ValueOf<Schema[Key]> | (Schema[Key] extends { optional: true } ? undefined : never)
}

/**
 * Declares a plugin's settings. Give the result to `definePlugin` as `settings`.
 *
 * @example
 * const settings = defineSettings({ pageSize: { type: 'integer', minimum: 1, default: 50, description: 'Rows on a page.' } })
 */
export function defineSettings<const Schema extends SettingsSchema>(schema: Schema): Schema {
  return schema
}

export interface Settings<Schema extends SettingsSchema = SettingsSchema> {
  /** The values now in force, all valid. */
  get(): SettingValues<Schema>
  onChange(listener: (values: SettingValues<Schema>, previous: SettingValues<Schema>) => unknown): Registration
}
