import type { FastifyInstance, RouteOptions } from 'fastify'
import type { Kysely } from 'kysely'
import type { Migration, Plugin, PluginContext, SettingField, SettingsSchema } from '../../plugin-sdk/index.ts'
import { HOST_ID, idOf, ownerOf } from '../manifest/names.ts'
import { namesInOrder } from '../storage/migrations.ts'
import type { JsonSchema } from './compare-json-schemas.ts'
import { inlineReferences } from './inline-references.ts'
import { standIn } from './stand-in.ts'
import type { ShippedMigration, Surface } from './surface.ts'

/** The plugin, made to run with no other plugin and no settings, and to write what it does into `surface`. */
export function recordedPlugin(plugin: Plugin, surface: Surface, activate: boolean): Plugin {
  const migrations = plugin.migrations ?? {}
  return {
    migrations: Object.fromEntries(
      namesInOrder(migrations).map((name) => [name, recordedMigration(name, migrations[name] as Migration, surface)]),
    ),
    activate: (ctx) => activate && plugin.activate(recordedContext(ctx, surface)),
  }
}

function recordedMigration(name: string, migration: Migration, surface: Surface): Migration {
  const shipped: ShippedMigration = { name, source: String(migration.up).replace(/\s+/g, ' '), statements: [] }
  surface.migrations.push(shipped)
  const recording = (db: Kysely<unknown>) =>
    db.withPlugin({
      transformQuery({ node, queryId }) {
        const { sql, parameters } = db.getExecutor().compileQuery(node, queryId)
        shipped.statements.push({ sql: sql.replace(/\s+/g, ' ').trim(), values: parameters.map(String).join(', ') })
        return node
      },
      transformResult: async ({ result }) => result,
    })
  return { up: (db) => migration.up(recording(db)) }
}

function recordedContext(ctx: PluginContext, surface: Surface): PluginContext {
  const { services, events, settings } = ctx
  const nameOf = (token: unknown) => String(idOf(token))
  const isOwn = (token: unknown) => ownerOf(nameOf(token)) === ctx.id
  const other = (token: never) => (ownerOf(nameOf(token)) === HOST_ID ? services.find(token) : undefined) ?? standIn()
  const scoped = (scope: Pick<typeof services, 'get' | 'find'>) => ({
    get: (token: never) => (isOwn(token) ? scope.get(token) : other(token)),
    find: (token: never) => (isOwn(token) ? scope.find(token) : other(token)),
  })
  const provide: typeof services.provide = (token, factory, options) => {
    surface.services[nameOf(token)] = options?.lifetime ?? 'singleton'
    return services.provide(token, (scope) => factory(replacing(scope, scoped(scope))), options)
  }
  const withScope: typeof services.withScope = (work) =>
    services.withScope((scope) => work(replacing(scope, scoped(scope))))
  const http: typeof ctx.http = (register) =>
    ctx.http((app) => {
      const routes: [RouteOptions, FastifyInstance][] = []
      // Read once all is registered, since a later hook may still set a route's access.
      app.addHook('onRoute', function (route) {
        routes.push([route, this])
      })
      app.addHook('onReady', async () => {
        for (const [route, owner] of routes) recordRoute(route, owner, app.prefix, surface)
      })
      return register(app)
    })
  const noting = (method: keyof typeof events, ids: string[]) => ({
    [method]: (token: unknown, ...rest: unknown[]) => {
      ids.push(...[token].flat().map(nameOf))
      return Reflect.apply(events[method], events, [token, ...rest])
    },
  })
  const listening = (['on', 'next', 'stream', 'addHandler'] as const).map((method) => noting(method, surface.heard))
  // Nobody else is there to answer.
  const request = async () => standIn()
  const values = sampleValues(surface.settings)
  return replacing(ctx, {
    services: replacing(services, { ...scoped(services), provide, withScope }),
    events: replacing(events, Object.assign({ request }, noting('respond', surface.answered), ...listening)),
    settings: replacing(settings, { get: () => values }),
    http,
  })
}

function recordRoute(
  { method, url, config, schema }: RouteOptions,
  owner: FastifyInstance,
  prefix: string,
  surface: Surface,
): void {
  const path = url.slice(prefix.length) || '/'
  const { response, body, querystring, params, headers } = schema ?? {}
  const parts = [
    ...Object.entries({ body, querystring: querystring ?? Reflect.get(schema ?? {}, 'query'), params, headers }),
    ...Object.entries(response ?? {}).map(([status, each]) => [`response ${status}`, each] as const),
  ]
  const whole = (each: object) => inlineReferences(plainSchema(each), (id) => owner.getSchema(id)) as JsonSchema
  const schemas = Object.fromEntries(parts.filter(([, each]) => each).map(([part, each]) => [part, whole(each)]))
  for (const verb of [method].flat()) {
    const key = (name: string) => `${name} ${path.replace(/:\w+/g, ':')}`
    // Fastify adds one to each GET.
    if (verb === 'HEAD' && surface.routes[key('GET')]) continue
    surface.routes[key(verb)] = { name: `${verb} ${path}`, access: config?.access, schemas }
  }
}

/** A route's schema may be a library's own, for a type provider. */
function plainSchema(schema: object): JsonSchema {
  const converter = Reflect.get(schema, '~standard')?.jsonSchema
  return JSON.parse(JSON.stringify(converter ? converter.input({ target: 'draft-07' }) : schema.valueOf()))
}

function sampleValues(schema: SettingsSchema): Record<string, unknown> {
  const sample = (field: SettingField) => {
    if (field.type === 'string') return field.enum?.[0] ?? 'x'.repeat(field.minLength ?? 1)
    if (field.type === 'boolean') return false
    return field.type === 'list' ? [] : (field.minimum ?? Math.min(1, field.maximum ?? 1))
  }
  return Object.fromEntries(
    Object.entries(schema).map(([key, field]) => [key, field.default ?? (field.optional ? undefined : sample(field))]),
  )
}

/** The object with some members replaced. The others are read when asked for, as some of `ctx` is made on first use. */
function replacing<T extends object>(original: T, members: object): T {
  return new Proxy(original, {
    get(target, key) {
      if (Object.hasOwn(members, key)) return Reflect.get(members, key)
      const value: unknown = Reflect.get(target, key)
      return typeof value === 'function' && !Object.hasOwn(target, key) ? value.bind(target) : value
    },
  })
}
