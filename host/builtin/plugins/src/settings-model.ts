import {
  type Command,
  command,
  HostApi,
  type Input,
  input,
  type Signal,
  signal,
  type ViewContext,
} from 'mortise/plugin-sdk'
import * as z from 'zod/mini'
import type { Problem, Setting } from './records.ts'

/** What the field shows. A list is edited as lines, and a secret is never shown. */
function shownValue({ type, value }: Setting): unknown {
  return type === 'list'
    ? ((value ?? []) as string[]).join('\n')
    : (value ?? (type === 'boolean' ? false : type === 'string' ? '' : null))
}

export class SettingRow {
  readonly setting: Signal<Setting>
  /** The host judges the value when it is saved, by the plugin's own schema. */
  readonly value: Input<unknown>

  constructor({ params }: ViewContext<Setting>) {
    this.setting = signal(params)
    this.value = input(shownValue(params), z.unknown())
  }

  get changed(): boolean {
    return this.value.value !== shownValue(this.setting.value)
  }

  show(setting: Setting): void {
    this.setting.value = setting
    this.value.value = shownValue(setting)
  }
}

/** A form that is made from a plugin's settings schema. Its parameter is the path of those settings. */
export class SettingsViewModel {
  readonly rows: Signal<SettingRow[]> = signal([])
  readonly save: Command = command({
    can: () => this.rows.value.some(({ changed }) => changed),
    run: () => {
      const changes = this.rows.value
        .filter(({ changed }) => changed)
        .map(({ setting, value: { value } }) => {
          const { key, type } = setting.value
          return [
            key,
            type === 'list'
              ? String(value)
                  .split('\n')
                  .map((line) => line.trim())
                  .filter(Boolean)
              : value,
          ]
        })
      return this.#send(Object.fromEntries(changes))
    },
  })
  readonly unset: Command<string> = command({ input: z.string(), run: (key) => this.#send({ [key]: null }) })
  readonly #view: ViewContext<string>

  constructor(view: ViewContext<string>) {
    this.#view = view
  }

  /** `saved` names the rows to show afresh. Others keep what has been typed into them. */
  async load(saved: readonly string[] = []): Promise<void> {
    // A plugin that has never loaded has no known settings.
    const { settings } = await this.#call('GET').catch(() => ({ settings: [] }))
    const old = new Map(this.rows.value.map((row) => [row.setting.value.key, row]))
    this.rows.value = settings.map((setting) => {
      const row = old.get(setting.key) ?? this.#view.nest(SettingRow, setting)
      if (saved.includes(setting.key) || !row.changed) row.show(setting)
      old.delete(setting.key)
      return row
    })
    for (const row of old.values()) this.#view.unnest(row)
  }

  #call(method: 'GET' | 'PATCH', body?: object): Promise<{ settings: Setting[] }> {
    return this.#view.services.get(HostApi).call(method, this.#view.params, body)
  }

  async #send(changes: Record<string, unknown>): Promise<void> {
    try {
      await this.#call('PATCH', changes)
    } catch (thrown) {
      const { problems = [] } = thrown as { problems?: Problem[] }
      for (const { setting, value } of this.rows.value) {
        const start = `"${setting.value.key}" `
        value.error = problems.find(({ message }) => message.startsWith(start))?.message.replace(start, 'It ')
      }
      if (this.rows.value.some(({ value }) => value.error)) return
      throw thrown
    }
    await this.load(Object.keys(changes))
    this.#view.dialogs.notify({ message: 'The settings were saved.', tone: 'success' })
  }
}
