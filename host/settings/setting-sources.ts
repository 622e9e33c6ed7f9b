import type { SettingField, SettingsSchema } from '../../plugin-sdk/index.ts'
import type { LiveConfig } from '../config/live-config.ts'
import { didYouMean } from '../problems/nearest.ts'
import { error, type Problem, warning } from '../problems/problem.ts'
import { faultIn, fromText } from './fields.ts'
import type { StoredSettings } from './stored-settings.ts'

export type SettingSource = 'environment' | 'config' | 'stored' | 'default' | 'unset'

export function variableFor(plugin: string, key: string): string {
  return `MORTISE_SETTINGS__${plugin}__${key.replace(/[A-Z]/g, '_$&')}`.replaceAll('-', '_').toUpperCase()
}

/** Finds each setting's value: a variable beats the config file, which beats what is stored, which beats the default. */
export class SettingSources {
  readonly #env: NodeJS.ProcessEnv
  readonly #config: LiveConfig
  readonly #stored: StoredSettings

  constructor(env: NodeJS.ProcessEnv, config: LiveConfig, stored: StoredSettings) {
    this.#env = env
    this.#config = config
    this.#stored = stored
  }

  find(plugin: string, key: string, field: SettingField): { source: SettingSource; value: unknown } {
    const typed = this.#env[variableFor(plugin, key)]
    if (typed) return { source: 'environment', value: fromText(typed, field) }
    const configured = this.#configured(plugin).get(key) ?? undefined
    if (configured !== undefined) return { source: 'config', value: configured }
    const stored = this.#stored.of(plugin).get(key)
    if (stored !== undefined) return { source: 'stored', value: stored }
    return { source: field.default === undefined ? 'unset' : 'default', value: field.default }
  }

  resolve(plugin: string, schema: SettingsSchema): { values: Record<string, unknown>; problems: Problem[] } {
    const values: Record<string, unknown> = {}
    const problems: Problem[] = []
    for (const [key, field] of Object.entries(schema)) {
      const { source, value } = this.find(plugin, key, field)
      values[key] = Array.isArray(value) ? Object.freeze([...value]) : value
      const fault = source === 'unset' ? !field.optional && 'has no value' : faultIn(value, field)
      if (fault) problems.push(this.#problem(plugin, key, source, fault))
    }
    for (const key of this.#configured(plugin).keys()) {
      if (Object.hasOwn(schema, key)) continue
      const hint = `${didYouMean(key, Object.keys(schema))}As it is, it is ignored.`
      const at = this.#config.locate(['settings', plugin, key], 'key')
      problems.push(warning('SETTING_UNKNOWN', `${plugin} has no setting "${key}"`, hint, at))
    }
    return { values: Object.freeze(values), problems }
  }

  #configured(plugin: string): Map<string, unknown> {
    const { settings = {} } = this.#config.current
    return new Map(Object.hasOwn(settings, plugin) ? Object.entries(settings[plugin] ?? {}) : [])
  }

  #problem(plugin: string, key: string, source: SettingSource, fault: string): Problem {
    const variable = variableFor(plugin, key)
    if (source === 'config') {
      return error(
        'SETTING_INVALID',
        `the setting "${key}" ${fault}`,
        'Correct it in the config file.',
        this.#config.locate(['settings', plugin, key]),
      )
    }
    if (source === 'environment') {
      return error(
        'SETTING_INVALID',
        `the setting "${key}", from ${variable}, ${fault}`,
        'Correct the variable, and restart the host.',
      )
    }
    const set = `Run "mortise settings ${plugin} ${key}=VALUE"`
    return source === 'stored'
      ? error(
          'SETTING_INVALID',
          `the stored setting "${key}" ${fault}`,
          `${set}, or go back to its default with --unset ${key}.`,
        )
      : error(
          'SETTING_MISSING',
          `the setting "${key}" ${fault}`,
          `${set}, or give it in the config file or as ${variable}.`,
        )
  }
}
