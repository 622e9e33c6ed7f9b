import { posix } from 'node:path'
import semver from 'semver'
import { z } from 'zod'
import { HOST_ID, isEventPattern, isMemberId, isPackageName, ownerOf, SLUG_PATTERN } from './names.ts'

export const MANIFEST_VERSION = 1

/** A manifest that has been checked, with its defaults filled in and its paths normalized. */
export interface Manifest {
  readonly id: string
  readonly version: string
  readonly name?: string
  readonly description?: string
  readonly main: string
  readonly ui?: string
  readonly engines: { readonly mortise: string; readonly node?: string }
  readonly requires: Readonly<Record<string, string>>
  readonly optional: Readonly<Record<string, string>>
  readonly permissions: Readonly<Record<string, string>>
  readonly upgrade: 'overlap' | 'stop-first'
  readonly isolation: 'none' | 'process'
  readonly memoryLimit?: number
  readonly lazy?: {
    readonly events: readonly string[]
    readonly views: Readonly<Record<string, string | { readonly title: string; readonly access?: string }>>
    readonly services: boolean
  }
  readonly external?: readonly string[]
  readonly files?: Readonly<Record<string, string>>
}

/** The version without its decoration (`v1.2.3`, `=1.2.3`), or null if it is not one. */
export function cleanVersion(version: unknown): string | null {
  if (typeof version !== 'string') return null
  const bare = version.trim().replace(/^[=vV]+/, '')
  return semver.valid(bare) && bare
}

function normalizePath(path: string): string {
  return posix.normalize(path.trim().replaceAll('\\', '/')).normalize('NFC')
}

function staysInside(path: string): boolean {
  return !/^(\/|[a-z][a-z0-9+.-]*:|\.\.(\/|$)|\.\/?$)|\0/i.test(normalizePath(path))
}

const text = (rule: string, valid: (value: string) => boolean) => z.string(rule).refine(valid, rule)
const slugRule = 'must be at most 64 lower-case letters, digits and hyphens'
const slug = z.string(slugRule).regex(SLUG_PATTERN, slugRule)
const pluginId = slug.refine((id) => id !== HOST_ID, 'must not be the reserved id')
const path = text("must be a relative path inside the plugin's folder", staysInside)
const range = (example: string) =>
  text('must be an npm version range', (value) => semver.validRange(value) !== null).meta({ examples: [example] })
const dependencies = (description: string) =>
  z
    .record(pluginId, range('^2.0.0'), 'must be an object of plugin ids and version ranges')
    .default({})
    .meta({ description, examples: [{ audit: '^2.0.0' }] })

const megabytesRule = 'must be a number of megabytes, 128 or more'
export const memoryLimit: z.ZodType<number> = z
  .int(megabytesRule)
  .min(128, megabytesRule)
  .max(1_000_000, megabytesRule)
  .meta({ description: "The megabytes that an isolated plugin's process may use.", examples: [512] })

const lazy = z.strictObject({
  events: z
    .array(text('must be an event id or family', isEventPattern), 'must be a list')
    .default([])
    .meta({ description: 'Events that start the plugin.', examples: [['customers.*']] }),
  views: z
    .record(
      slug,
      z.union(
        [
          z.string(),
          z.strictObject({ title: z.string('must be text'), access: z.string('must be a permission').optional() }),
        ],
        'must be a title, or { title, access }',
      ),
      'must be an object of view ids and titles',
    )
    .default({})
    .meta({ description: 'Views to offer while the plugin is idle.', examples: [{ list: 'Customers' }] }),
  services: z
    .boolean('must be true or false')
    .default(false)
    .meta({ description: 'Start on the first services.get. Needs a synchronous activate.', examples: [true] }),
})

export const manifestSchema: z.ZodType<Manifest> = z
  .strictObject({
    $schema: z.string('must be text').optional(),
    manifestVersion: z
      .literal(MANIFEST_VERSION, `must be ${MANIFEST_VERSION}`)
      .optional()
      .meta({ description: 'The format of this file.', examples: [MANIFEST_VERSION] }),
    id: pluginId.meta({ description: 'Names the plugin in routes, services and events.', examples: ['customers'] }),
    version: text('must be a version of three numbers, in quotes', (value) => cleanVersion(value) !== null)
      .transform((value) => cleanVersion(value) ?? value)
      .meta({ description: 'A semantic version.', examples: ['1.0.0'] }),
    name: z
      .string('must be text')
      .optional()
      .meta({ description: 'The name that people see.', examples: ['Customers'] }),
    description: z
      .string('must be text')
      .optional()
      .meta({ description: 'What the plugin does.', examples: ['Keeps the customer list.'] }),
    main: path
      .transform(normalizePath)
      .meta({ description: 'The module that exports activate.', examples: ['index.cjs'] }),
    ui: path
      .transform(normalizePath)
      .optional()
      .meta({ description: 'The browser module that exports the views.', examples: ['ui/index.js'] }),
    engines: z
      .strictObject({ mortise: range('^1.0.0'), node: range('>=20').optional() }, 'must be an object')
      .meta({ description: 'The versions of Mortise and Node that it runs on.', examples: [{ mortise: '^1.0.0' }] }),
    requires: dependencies('Plugins that must be running.'),
    optional: dependencies('Plugins to use when a matching version is running.'),
    permissions: z
      .record(
        text('must be named like "customers.read"', isMemberId),
        z.string('must be a description'),
        'must be an object of names and descriptions',
      )
      .default({})
      .meta({ description: 'What roles can grant.', examples: [{ 'customers.read': 'See the customer list.' }] }),
    upgrade: z
      .enum(['overlap', 'stop-first'], 'must be "overlap" or "stop-first"')
      .default('overlap')
      .meta({ description: 'stop-first is for a plugin that holds a port, lock or device.', examples: ['stop-first'] }),
    isolation: z
      .enum(['none', 'process'], 'must be "none" or "process"')
      .default('none')
      .meta({ description: 'Where the plugin runs.', examples: ['none'] }),
    memoryLimit: memoryLimit.optional(),
    lazy: z
      .union([z.boolean(), lazy], 'must be true, false or an object')
      .transform((value) => (value === true ? lazy.parse({}) : value || undefined))
      .optional()
      .meta({ description: 'Leave the plugin idle until it is needed.', examples: [{ events: ['customers.*'] }] }),
    external: z
      .array(text('must be the name of an npm package', isPackageName), 'must be a list')
      .optional()
      .meta({
        description: 'Packages that mortise build ships beside the bundle, such as native addons.',
        examples: [['sharp']],
      }),
    files: z
      .record(
        path,
        text('must be a SHA-256 in hexadecimal', (value) => /^[0-9a-f]{64}$/i.test(value)),
        'must be an object of paths and hashes',
      )
      .transform((files) =>
        Object.fromEntries(Object.entries(files).map(([file, hash]) => [normalizePath(file), hash.toLowerCase()])),
      )
      .optional()
      .meta({
        description: "Each file's SHA-256. Written by mortise build.",
        examples: [{ 'index.cjs': '0123456789abcdef'.repeat(4) }],
      }),
  })
  .superRefine(({ id, permissions }, context) => {
    for (const name of Object.keys(permissions).filter((permission) => ownerOf(permission) !== id)) {
      const issues = [{ code: 'custom' as const, path: [], message: `must begin with "${id}."` }]
      context.addIssue({ code: 'invalid_key', origin: 'record', path: ['permissions', name], issues })
    }
  })
  .meta({ title: 'Mortise plugin manifest' })
