import type { SettingField } from '../../plugin-sdk/index.ts'
import type { Supervisor } from '../operations/supervisor.ts'
import type { WhenActive } from '../operations/waiting-room.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { didYouMean } from '../problems/nearest.ts'
import { error, isError, type Problem } from '../problems/problem.ts'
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
    const { stored, capability } = this.#use
    const before = Object.fromEntries(Object.keys(changes).map((key) => [key, stored.of(id).get(key) ?? null]))
    // Only the names are recorded: a value that is plain today may be secret in the next build.
    const note = { actor, action: 'settings.changed', subject: id, detail: Object.keys(changes).join(', ') }
    await stored.save(id, changes, note)
    await this.apply(id)

    // A value that suits only a build which has not gone live would keep the last good one from its next start.
    const { running = {} } = capability.declared.get(id) ?? {}
    const [fault] = Object.entries(running).flatMap(([key, field]) => {
      const own = Object.hasOwn(changes, key) && this.#faultIn(id, key, field)
      return own ? `"${key}" ${own}` : []
    })
    if (!fault) return
    await stored.save(id, before, { ...note, detail: `${note.detail} (put back)` })
    await this.apply()
    const message = `the new build of ${id} did not go live, and for the one before it ${fault}`
    const hint = 'Nothing was changed. Give all that the new build needs at once; "mortise status" says what it lacks.'
    throw new MortiseError('SETTING_INVALID', message, hint, { statusCode: 400 })
  }

  /** Tells running plugins of changed values, and tries again the builds whose values have been mended, or `changed`. */
  async apply(changed?: string): Promise<void> {
    const { capability, sources, supervisor } = this.#use
    capability.refresh()
    supervisor.replan()
    const mended = [...capability.declared].filter(
      ([id, { refused }]) => refused && (id === changed || !sources.resolve(id, refused).problems.some(isError)),
    )
    await Promise.all(mended.map(([id]) => supervisor.retry(id)))
  }

  #problemWith(
    id: string,
    key: string,
    value: unknown,
    known: ReadonlyMap<string, readonly [SettingField, ...SettingField[]]>,
  ): Problem | undefined {
    const fields = known.get(key) ?? []
    const [field] = fields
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
    const faults = fields.map((each) => {
      const needed = source === 'stored' && each.default === undefined && !each.optional
      return value === null ? needed && 'has no default, so it must have a value' : faultIn(value, each)
    })
    return faults.every(Boolean) ? error('SETTING_INVALID', `"${key}" ${faults[0]}`, field.description) : undefined
  }

  #faultIn(id: string, key: string, field: SettingField): string | undefined {
    const { source, value } = this.#use.sources.find(id, key, field)
    if (source === 'unset') return field.optional ? undefined : 'must have a value'
    return source === 'stored' ? faultIn(value, field) : undefined
  }

  /** For each key, the running build's field and a refused build's. The second comes first if it is the one to be mended. */
  async #fieldsOf(id: string): Promise<Map<string, [SettingField, ...SettingField[]]>> {
    const { capability, supervisor, whenActive } = this.#use
    // Settings are declared in code, so an idle plugin must start to show them.
    if (supervisor.runtime.current.has(id)) await whenActive(id).catch(() => {})
    const declared = supervisor.verdictOn(id) && capability.declared.get(id)
    if (!declared) {
      const hint =
        'Settings are known once the plugin has been loaded; "mortise status" says why it has not. Until then, give them in the config file.'
      throw new MortiseError('SETTINGS_UNKNOWN', `the settings of "${id}" are not known`, hint, { statusCode: 404 })
    }
    const fields = new Map<string, [SettingField, ...SettingField[]]>()
    for (const [key, field] of [...Object.entries(declared.running ?? {}), ...Object.entries(declared.refused ?? {})]) {
      const others = fields.get(key)
      if (others && !this.#faultIn(id, key, field)) others.push(field)
      else fields.set(key, [field, ...(others ?? [])])
    }
    return fields
  }
}
