import { existsSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { MortiseError } from '../problems/mortise-error.ts'
import { CONFIG_FILE, type Config, optionSchemas, readConfigFile } from './config-file.ts'

export type OptionName = keyof typeof optionSchemas

export const OPTION_NAMES = Object.keys(optionSchemas) as OptionName[]

export const DEFAULTS = { plugins: 'plugins', data: 'data', port: 4300, host: '127.0.0.1', logLevel: 'info' }

export interface ResolvedOptions {
  readonly options: Config & typeof DEFAULTS
  readonly configFile: string | undefined
}

export function flagOf(name: string): string {
  return `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`
}

export function variableOf(name: string): string {
  return `MORTISE_${flagOf(name).slice(2).replaceAll('-', '_').toUpperCase()}`
}

/** A flag beats a `MORTISE_*` variable, which beats the config file. A path in the file is relative to the file. */
export function resolveOptions(flags: Readonly<Record<string, unknown>>, env: NodeJS.ProcessEnv): ResolvedOptions {
  const named = (flags.config as string | undefined) ?? (env.MORTISE_CONFIG || undefined)
  const configFile = named ?? (existsSync(CONFIG_FILE) ? CONFIG_FILE : undefined)
  const { config, problems } =
    configFile === undefined ? { config: {} as Config, problems: [] } : readConfigFile(configFile)
  if (!config) throw new MortiseError('CONFIG_INVALID', `${configFile} cannot be used`, 'Correct it.', { problems })

  const options: Record<string, unknown> = { ...DEFAULTS, ...config }
  for (const name of ['plugins', 'data', 'trustedKeys'] as const) {
    if (configFile && config[name]) options[name] = resolve(dirname(configFile), config[name].replaceAll('\\', '/'))
  }
  for (const name of OPTION_NAMES) {
    const [source, typed] =
      name in flags ? [flagOf(name), flags[name]] : [variableOf(name), env[variableOf(name)] || undefined]
    if (typed !== undefined) options[name] = parseOption(name, source, String(typed))
  }
  return { options: options as ResolvedOptions['options'], configFile }
}

function parseOption(name: OptionName, source: string, typed: string): unknown {
  const schema = optionSchemas[name]
  const result = schema.safeParse(schema.type === 'number' && /^\s*\d+\s*$/.test(typed) ? Number(typed) : typed)
  if (result.success) return result.data
  const example = String((schema.meta()?.examples as unknown[] | undefined)?.[0])
  const message = `${source} ${result.error.issues[0]?.message}, but is "${typed}"`
  throw new MortiseError('USAGE', message, `For example: ${source}${source.startsWith('-') ? ' ' : '='}${example}`)
}
