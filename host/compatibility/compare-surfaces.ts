import type { Lifetime, SettingField } from '../../plugin-sdk/index.ts'
import { type Change, change, sideBySide } from './change.ts'
import { compareJsonSchemas, type JsonSchema } from './compare-json-schemas.ts'
import type { Route, ShippedMigration, Surface } from './surface.ts'

type Entries<T> = Readonly<Record<string, T>>

/** Compares routes, provided services, settings and migrations. */
export function compareSurfaces(old: Surface, next: Surface): Change[] {
  return [
    ...sideBySide(old.routes, next.routes).flatMap(([, before, after]) => compareRoutes(before, after)),
    ...compareEntries('service', old.services, next.services, String, compareLifetimes),
    ...sideBySide(old.settings, next.settings).flatMap(([key, ...fields]) => compareSettings(key, ...fields)),
    ...compareMigrations(old.migrations, next.migrations),
  ]
}

export function comparePermissions(old: Entries<string>, next: Entries<string>): Change[] {
  return compareEntries('permission', old, next, String, (subject, before, after) =>
    before === after ? [] : [change('patch', subject, 'has another description', before, after)],
  )
}

function compareEntries<T>(
  noun: string,
  old: Entries<T>,
  next: Entries<T>,
  form: (entry: T) => string,
  compare: (subject: string, old: T, next: T) => Change[],
): Change[] {
  return sideBySide(old, next).flatMap(([key, before, after]) => {
    const subject = `${noun} ${key}`
    if (before === undefined) return change('minor', subject, 'was added', undefined, form(after as T))
    return after === undefined ? change('major', subject, 'was removed', form(before)) : compare(subject, before, after)
  })
}

function compareLifetimes(subject: string, old: Lifetime, next: Lifetime): Change[] {
  // Consumers count on sharing an instance, or on not sharing it, and a singleton may not keep a scoped one.
  return old === next ? [] : [change('major', subject, 'has another lifetime', old, next)]
}

/** Whether someone who had access before has it still. Without a rule, any signed-in user has. */
function keepsAccess(old: unknown, next: unknown): boolean {
  return old === next || next === 'public' || (next === undefined && old !== 'public')
}

function compareRoutes(old: Route | undefined, next: Route | undefined): Change[] {
  const form = (route: Route | undefined) => route && `${route.name}, for ${route.access ?? 'any signed-in user'}`
  const subject = `route ${(next ?? old)?.name}`
  const report = (level: Change['level'], message: string) => change(level, subject, message, form(old), form(next))
  if (!old || !next) return [old ? report('major', 'was removed') : report('minor', 'was added')]

  const changes: Change[] = []
  if (!keepsAccess(old.access, next.access)) changes.push(report('major', 'shuts out some of its callers'))
  else if (old.access !== next.access) changes.push(report('minor', 'admits more callers'))
  else if (old.name !== next.name) changes.push(report('patch', 'has a renamed parameter'))
  const schemas = sideBySide(byPosition(old), byPosition(next))
  for (const [part, before, after] of schemas) {
    const flow = part.startsWith('response') ? 'read' : 'write'
    changes.push(...compareJsonSchemas(before ?? {}, after ?? {}, `${subject} ${part}`, flow))
  }
  return changes
}

/** A caller never sees the names of a path's parameters, so their schemas go by position. */
function byPosition({ name, schemas }: Route): Entries<JsonSchema> {
  const { params, ...others } = schemas
  const properties = new Map(Object.entries<JsonSchema>(Object(params?.properties)))
  const parameters = [...name.matchAll(/:(\w+)/g)].map(([, key = ''], index) => [
    `parameter ${index + 1}`,
    { type: 'string', ...properties.get(key) },
  ])
  return { ...others, ...Object.fromEntries(parameters) }
}

function compareSettings(key: string, old: SettingField | undefined, next: SettingField | undefined): Change[] {
  const isNeeded = (field: SettingField | undefined) =>
    field !== undefined && !field.optional && field.default === undefined
  const report = (level: Change['level'], message: string) =>
    change(level, `setting ${key}`, message, old && JSON.stringify(old), next && JSON.stringify(next))
  if (!next) return [report('major', 'was removed')]
  if (!old) return [isNeeded(next) ? report('major', 'was added, and must be given') : report('minor', 'was added')]

  const rulesOf = (field: SettingField) =>
    Object.fromEntries(Object.entries(field).filter(([name]) => name !== 'optional' && name !== 'secret'))
  const changes = compareJsonSchemas(rulesOf(old), rulesOf(next), `setting ${key}`, 'write')
  if (isNeeded(old) !== isNeeded(next))
    changes.push(isNeeded(next) ? report('major', 'must be given') : report('minor', 'need not be given'))
  const isSecret = (field: SettingField) => field.type === 'string' && field.secret === true
  if (isSecret(old) !== isSecret(next))
    changes.push(report('minor', isSecret(next) ? 'became secret' : 'is not secret'))
  return changes
}

/** A database that has run the old migrations must end up as one that runs the new ones from the start. */
function compareMigrations(old: readonly ShippedMigration[], next: readonly ShippedMigration[]): Change[] {
  const byName = (list: readonly ShippedMigration[]) => Object.fromEntries(list.map((each) => [each.name, each]))
  const sqlOf = ({ statements }: ShippedMigration) => statements.map(({ sql }) => sql).join('; ')
  const form = ({ statements }: ShippedMigration) =>
    statements.map(({ sql, values }) => (values ? `${sql} [${values}]` : sql)).join('; ')
  const lastShipped = next.findLastIndex(({ name }) => old.some((shipped) => shipped.name === name))

  return sideBySide(byName(old), byName(next)).flatMap(([name, before, after]) => {
    const report = (level: Change['level'], message: string) =>
      change(level, `migration ${name}`, message, before && form(before), after && form(after))
    if (!after) return report('major', 'was removed, but has shipped')
    if (!before)
      return next.indexOf(after) < lastShipped
        ? report('major', 'comes before one that has shipped, so old and new databases run them in different orders')
        : report('minor', 'was added')
    // The same code may give other values each time, such as the date.
    const edited = before.source !== after.source
    if (sqlOf(before) !== sqlOf(after) || (edited && form(before) !== form(after)))
      return report('major', 'was changed after it shipped, and will not run again where it has run')
    const message = 'was edited, but does the same to an empty database'
    return edited ? change('patch', `migration ${name}`, message, before.source, after.source) : []
  })
}
