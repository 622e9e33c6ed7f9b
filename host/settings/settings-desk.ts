import type { SettingField } from '../../plugin-sdk/index.ts'
import type { Supervisor } from '../operations/supervisor.ts'
import type { WhenActive } from '../operations/waiting-room.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { didYouMean } from '../problems/nearest.ts'
import { error, type Problem } from '../problems/problem.ts'
import { faultIn, isSecret } from './fields.ts'
import { type SettingSource, type SettingSources, variableFor } from './setting-sources.ts'
import type { SettingsCapability } from './settings.ts'
import type { StoredSettings } from './stored-settings.ts'

/** A setting as an administrator sees it. A secret has neither `value` nor `default`. */
export type SettingView = SettingField & {
  readonly key: string
  readonly source: SettingSource
  readonly value?: unknown
}

export interface DeskDependencies {
  readonly capability: SettingsCapability
  readonly sources: SettingSources
  readonly stored: StoredSettings
  readonly supervisor: Supervisor
  readonly whenActive: WhenActive
}

/** Where administrators read and change plugins' settings. */
export class SettingsDesk {
  readonly #use: DeskDependencies

  constructor(dependencies: DeskDependencies) {
    this.#use = dependencies
  }

  async describe(id: string): Promise<SettingView[]> {
    return [...(await this.#fieldsOf(id))].map(([key, fields]) => {
      const [field] = fields
      const { source, value } = this.#use.sources.find(id, key, field)
      return fields.some(isSecret) ? { key, ...field, default: undefined, source } : { key, ...field, source, value }
    })
  }

  /** Saves all of the changes or none. A null removes the stored value. */
  async change(id: string, changes: Readonly<Record<string, unknown>>, actor: string): Promise<void> {
    const fields = await this.#fieldsOf(id)
    const problems = Object.entries(changes).flatMap(([key, value]) => this.#problemWith(id, key, value, fields) ?? [])
    if (problems[0]) {
      const message = problems.map((problem) => problem.message).join('; ')
      throw new MortiseError(problems[0].code, message, problems[0].hint, { problems, statusCode: 400 })
    }
    // Only the names are recorded: a value that is plain today may be secret in the next build.
    await this.#use.stored.save(id, changes, {
      actor,
      action: 'settings.changed',
      subject: id,
      detail: Object.keys(changes).join(', '),
    })
    await this.apply()
  }

  /** Tells running plugins of changed values, and tries again the builds whose values have been mended. */
  async apply(): Promise<void> {
    const { capability, sources, supervisor } = this.#use
    capability.refresh()
    supervisor.replan()
    const mended = [...capability.declared].filter(
      ([id, { refused }]) =>
        refused && !sources.resolve(id, refused).problems.some(({ severity }) => severity === 'error'),
    )
    await Promise.all(mended.map(([id]) => supervisor.retry(id)))
  }

  #problemWith(
    id: string,
    key: string,
    value: unknown,
    known: ReadonlyMap<string, readonly [SettingField, ...SettingField[]]>,
  ): Problem | undefined {
    const [field] = known.get(key) ?? []
    if (!field)
      return error(
        'SETTING_UNKNOWN',
        `${id} has no setting "${key}"`,
        `${didYouMean(key, known.keys())}It has: ${[...known.keys()].join(', ') || 'none'}.`,
      )
    const { source } = this.#use.sources.find(id, key, field)
    if (value !== null && (source === 'config' || source === 'environment')) {
      const place = source === 'config' ? 'the config file' : variableFor(id, key)
      return error(
        'SETTING_FIXED',
        `"${key}" is set by ${place}`,
        'Change it there, or remove it there to set it here.',
      )
    }
    const needed = source === 'stored' && field.default === undefined && !field.optional
    const fault = value === null ? needed && 'has no default, so it must have a value' : faultIn(value, field)
    return fault ? error('SETTING_INVALID', `"${key}" ${fault}`, field.description) : undefined
  }

  /** For each key, the running build's field first, since a value must suit the build that will be told of it. */
  async #fieldsOf(id: string): Promise<Map<string, [SettingField, ...SettingField[]]>> {
    const { capability, supervisor, whenActive } = this.#use
    // Settings are declared in code, so an idle plugin must start to show them.
    if (supervisor.runtime.current.has(id)) await whenActive(id).catch(() => {})
    const declared = supervisor.verdictOn(id) && capability.declared.get(id)
    if (!declared) {
      const hint = 'Settings are known once the plugin has been loaded. "mortise status" says why it has not.'
      throw new MortiseError('SETTINGS_UNKNOWN', `the settings of "${id}" are not known`, hint, { statusCode: 404 })
    }
    const fields = new Map<string, [SettingField, ...SettingField[]]>()
    for (const [key, field] of [...Object.entries(declared.running ?? {}), ...Object.entries(declared.refused ?? {})]) {
      if (!fields.get(key)?.push(field)) fields.set(key, [field])
    }
    return fields
  }
}
