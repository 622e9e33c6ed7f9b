import { readFileSync, statSync } from 'node:fs'
import { z } from 'zod'
import {
  DOCUMENT_BYTE_LIMIT,
  type DocumentKind,
  type JsonDocument,
  parseDocument,
  tooLarge,
} from '../documents/json-document.ts'
import { validateDocument } from '../documents/validate-document.ts'
import { isEventPattern, isMemberId, SLUG_PATTERN } from '../manifest/names.ts'
import { memoryLimit } from '../manifest/schema.ts'
import { error, type Problem } from '../problems/problem.ts'
import { describeThrown } from '../problems/thrown.ts'

export const CONFIG_FILE = 'mortise.config.json'

const CONFIG: DocumentKind = {
  code: 'CONFIG',
  noun: 'config file',
  example: '{ "plugins": "plugins", "port": 4300 }',
  concealed: 'settings',
}

const text = (description: string, example: string) =>
  z
    .string('must be text')
    .min(1, 'must not be empty')
    .meta({ description, examples: [example] })
const whole = (rule: string, min: number, max: number) => z.int(rule).min(min, rule).max(max, rule)
const milliseconds = (description: string, example: number) =>
  whole('must be a number of milliseconds, from 1 to 3600000', 1, 3_600_000).meta({ description, examples: [example] })
const choice = <const T extends readonly [string, ...string[]]>(description: string, values: T) =>
  z.enum(values, `must be one of: ${values.join(', ')}`).meta({ description, examples: [values[0]] })

/** Each of these is also a flag and a `MORTISE_*` variable. */
export const optionSchemas = {
  plugins: text('the plugins folder', 'plugins'),
  data: text('the data folder', 'data'),
  port: whole('must be a port number, from 0 to 65535', 0, 65535).meta({
    description: 'the port; 0 picks a free one',
    examples: [4300],
  }),
  host: text('the address to listen on', '0.0.0.0'),
  publicUrl: text('the address that people use, behind a proxy', 'https://mortise.example.com'),
  database: text('a PostgreSQL URL, for several hosts', 'postgres://mortise@db.example.com/mortise'),
  nats: text('a NATS URL, for several hosts', 'nats://nats.example.com:4222'),
  uploads: choice('whether administrators may upload plugins', ['on', 'off']),
  trustedKeys: text('a file of public keys; only plugins signed with one of them run', 'trusted.pem'),
  sessionHours: whole('must be a number of hours, from 1 to 9600', 1, 9600).meta({
    description: 'hours until a session expires',
    examples: [336],
  }),
  logLevel: choice('the least level to log', ['info', 'debug', 'warn', 'error', 'silent']),
  activationTimeout: milliseconds('milliseconds for a plugin to load and activate', 10_000),
  drainTimeout: milliseconds("milliseconds for a stopping plugin's streams and sockets", 5000),
  migrationTimeout: milliseconds("milliseconds for a build's migrations", 300_000),
  disposeTimeout: milliseconds('milliseconds for each disposer', 5000),
  rescanInterval: milliseconds('milliseconds between full rescans', 5000),
  untracedErrors: choice('what to do after an uncaught error that names no plugin', ['continue', 'shutdown']),
}

const named = (rule: string, valid: (id: string) => boolean, description: string, example: string) =>
  z
    .string(rule)
    .refine(valid, rule)
    .meta({ description, examples: [example] })

const wire = z.strictObject(
  {
    event: named('must be an event id or family', isEventPattern, 'The event to hear.', 'bell.rang'),
    service: named('must be a service id', isMemberId, 'The service to call.', 'diary.book'),
    method: text('The method to call with the payload.', 'note'),
    group: named(
      'must be lower-case letters, digits and hyphens',
      (name) => SLUG_PATTERN.test(name),
      'With several hosts, has only one of them make the call.',
      'diary',
    ).optional(),
    required: z
      .boolean('must be true or false')
      .optional()
      .meta({ description: 'Fail start-up if it names something missing.', examples: [true] }),
  },
  'must be an object',
)

export const configSchema = z
  .strictObject({
    $schema: z.string('must be text'),
    ...optionSchemas,
    isolation: z
      .record(
        z.string(),
        z.union(
          [
            z.enum(['none', 'process']),
            z.strictObject({
              memoryLimit: memoryLimit.optional(),
              env: z.array(z.string('must be a name'), 'must be a list').optional(),
            }),
          ],
          'must be "none", "process", or { memoryLimit, env }',
        ),
        'must be an object of plugin ids',
      )
      .meta({ description: 'Where plugins run, whatever their manifests say.', examples: [{ customers: 'process' }] }),
    wires: z.array(wire, 'must be a list').meta({
      description: "Events that call services' methods.",
      examples: [[{ event: 'bell.rang', service: 'diary.book', method: 'note' }]],
    }),
    settings: z
      .record(
        z.string(),
        z.record(z.string(), z.unknown(), 'must be an object of settings'),
        'must be an object of plugin ids',
      )
      .meta({ description: "Plugins' settings, by plugin id.", examples: [{ customers: { defaultCity: 'Leeds' } }] }),
  })
  .partial()
  .meta({ title: 'Mortise configuration' })

export type Config = z.output<typeof configSchema>

export interface ConfigReading {
  readonly config?: Config
  readonly document?: JsonDocument
  readonly problems: readonly Problem[]
}

export function readConfigFile(file: string): ConfigReading {
  let bytes: Buffer
  try {
    const { size } = statSync(file)
    if (size > DOCUMENT_BYTE_LIMIT) return { problems: [tooLarge(CONFIG, file, size)] }
    bytes = readFileSync(file)
  } catch (thrown) {
    const message = `the config file cannot be read (${describeThrown(thrown).split(',')[0]})`
    return { problems: [error('CONFIG_UNREADABLE', message, 'Check the path given with --config.', { file })] }
  }
  return readConfig(bytes, file)
}

export function readConfig(bytes: Uint8Array, file: string): ConfigReading {
  const { document, problems } = parseDocument(bytes, file, CONFIG)
  const checked = document && validateDocument(document, configSchema)
  return { config: checked?.value, document, problems: [...problems, ...(checked?.problems ?? [])] }
}
