import { isDeepStrictEqual } from 'node:util'
import type { Settings, SettingsSchema } from '../../plugin-sdk/index.ts'
import { requireFunction } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { isError, type Problem } from '../problems/problem.ts'
import { callListener } from '../runtime/call-listener.ts'
import type { Capability, Part, PluginScope } from '../runtime/capability.ts'
import { isSecret, readDeclaration } from './fields.ts'
import type { SecretMask } from './secret-mask.ts'
import type { SettingSources } from './setting-sources.ts'

type Values = ReturnType<Settings['get']>

/** What a plugin has declared: in the build that last ran, and in a later one that its settings kept from running. */
export interface Declared {
  readonly running?: SettingsSchema
  readonly refused?: SettingsSchema
}

/** `ctx.settings`. */
export class SettingsCapability implements Capability {
  readonly #sources: SettingSources
  readonly #mask: SecretMask
  readonly #declared = new Map<string, Declared>()
  /** For the schema that last ran. A bad edit must not keep a plugin from starting again. */
  readonly #lastValid = new Map<string, Values>()
  readonly #live = new Map<string, { refresh(): void; problems: readonly Problem[] }>()

  constructor(sources: SettingSources, mask: SecretMask) {
    this.#sources = sources
    this.#mask = mask
  }

  get declared(): ReadonlyMap<string, Declared> {
    return this.#declared
  }

  /** What is wrong with the values given for a running plugin, which goes on with the last valid ones. */
  problemsOf(id: string): readonly Problem[] {
    return this.#live.get(id)?.problems ?? []
  }

  /** Has running plugins read their values again. */
  refresh(): void {
    for (const entry of this.#live.values()) entry.refresh()
  }

  vacate(id: string): void {
    this.#lastValid.delete(id)
  }

  attach(plugin: PluginScope): Part {
    const { id } = plugin
    const listeners = new Set<{ readonly listener: Parameters<Settings['onChange']>[0] }>()
    let schema: SettingsSchema = {}
    let values: Values = {}
    const read = () => {
      for (const [key, field] of Object.entries(schema))
        if (isSecret(field)) this.#mask.add(this.#sources.find(id, key, field).value)
      return this.#sources.resolve(id, schema)
    }
    const entry = {
      problems: [] as readonly Problem[],
      refresh: () => {
        const [previous, next] = [values, read()]
        entry.problems = next.problems
        if (next.problems.some(isError) || isDeepStrictEqual(next.values, previous)) return
        values = next.values as Values
        this.#lastValid.set(id, values)
        for (const { listener } of [...listeners])
          void callListener(plugin, 'its settings listener', () => listener(values, previous))
      },
    }
    const settings: Settings = {
      get: () => values,
      onChange(listener) {
        const registration = { listener: requireFunction(listener, 'settings.onChange') }
        listeners.add(registration)
        return { dispose: () => void listeners.delete(registration) }
      },
    }
    return {
      api: { settings },
      setUp: (module) => {
        schema = readDeclaration(module.settings)
        const first = read()
        values = first.values as Values
        const errors = first.problems.filter(isError)
        if (!errors[0]) return undefined
        const lastValid = isDeepStrictEqual(schema, this.#declared.get(id)?.running) && this.#lastValid.get(id)
        if (lastValid) {
          values = lastValid
          return undefined
        }
        this.#declared.set(id, { ...this.#declared.get(id), refused: schema })
        const message = errors.map((problem) => problem.message).join('; ')
        throw new MortiseError(errors[0].code, message, errors[0].hint, { problems: errors })
      },
      commit: () => {
        this.#live.set(id, entry)
        this.#lastValid.set(id, values)
        const { running, refused } = this.#declared.get(id) ?? {}
        // The last good build coming back does not end the need to mend the values for the refused one.
        const stillRefused =
          refused && !isDeepStrictEqual(refused, schema) && (!running || isDeepStrictEqual(running, schema))
        this.#declared.set(id, { running: schema, refused: stillRefused ? refused : undefined })
      },
      // A value may have changed while the instance was staged.
      resume: () => entry.refresh(),
      withdraw: () => this.#live.delete(id),
    }
  }
}
