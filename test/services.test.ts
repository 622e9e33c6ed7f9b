import { describe, expect, it } from 'vitest'
import { defineExtensionPoint, defineService } from '../plugin-sdk/index.ts'
import { hostOf, PUBLIC } from './support/objects.ts'

describe('services', () => {
  it('have three lifetimes, and each instance is disposed with its scope', async () => {
    const disposed = []
    const world = await hostOf({
      base({ services }) {
        for (const lifetime of ['singleton', 'scoped', 'transient']) {
          let made = 0
          services.provide(defineService(`base.${lifetime}`), () => `${lifetime} ${++made}`, {
            lifetime,
            dispose: (name) => disposed.push(name),
          })
        }
      },
      app: [
        { requires: { base: '*' } },
        (ctx) =>
          ctx.http((app) => {
            const twice = (scope, name) => [scope.get(`base.${name}`), scope.get({ id: `base.${name}` })]
            app.get('/', PUBLIC, async ({ services }) =>
              ['singleton', 'scoped', 'transient'].flatMap((name) => twice(services, name)).join(),
            )
          }),
      ],
    })
    expect(await world.text('/plugins/app')).toBe('singleton 1,singleton 1,scoped 1,scoped 1,transient 1,transient 2')
    await expect.poll(() => disposed).toEqual(['transient 2', 'transient 1', 'scoped 1'])
    expect(await world.text('/plugins/app/')).toBe('singleton 1,singleton 1,scoped 2,scoped 2,transient 3,transient 4')
    await world.host.stop()
    expect(disposed.slice(3)).toEqual(['transient 4', 'transient 3', 'scoped 2', 'singleton 1'])
  })

  it("share the request's scope between factories, however they ask", async () => {
    const world = await hostOf({
      a({ services, http }) {
        services.provide('a.unit', () => ({}), { lifetime: 'scoped' })
        services.provide('a.pair', (scope) => [scope.get('a.unit'), services.get('a.unit')], { lifetime: 'scoped' })
        http((app) =>
          app.get('/', PUBLIC, async (request) =>
            request.services.get('a.pair').map((unit) => unit === request.services.get('a.unit')),
          ),
        )
      },
    })
    expect(await world.text('/plugins/a')).toBe('[true,true]')
  })

  it('are disposed after the services that use them, and an async factory gives its disposer the instance', async () => {
    const disposed = []
    const dispose = (name) => disposed.push(name)
    const world = await hostOf({
      a({ services }) {
        services.provide('a.repository', (scope) => scope.get('a.pool') && scope.get('a.buffer') && 'repository', {
          dispose,
        })
        services.provide('a.pool', async () => 'pool', { dispose })
        services.provide('a.buffer', () => 'buffer', { dispose, lifetime: 'transient' })
        services.provide('a.unused', () => 'unused', { dispose })
        services.get('a.repository')
      },
    })
    await world.host.stop()
    expect(disposed).toEqual(['repository', 'buffer', 'pool'])
    expect(() => world.ctx.a.services.get('a.repository')).toThrow(/after it had stopped/)
  })

  it('can be withdrawn and provided again', async () => {
    const { services } = (await hostOf({ a: undefined })).ctx.a
    const first = services.provide('a.x', () => 1)
    expect(services.get('a.x')).toBe(1)
    first.dispose()
    expect(services.find('a.x')).toBeUndefined()
    services.provide('a.x', () => 2)
    first.dispose()
    expect(services.get('a.x')).toBe(2)
  })

  it('explain each misuse', async () => {
    const world = await hostOf({
      audit: [{ version: '2.1.0' }, (ctx) => ctx.services.provide('audit.log', () => ({}))],
      a: [{ optional: { search: '*' } }],
    })
    const { services } = world.ctx.a
    services.provide('a.hen', () => services.get('a.egg'))
    services.provide('a.egg', (scope) => scope.get('a.hen'))
    services.provide('a.unit', () => ({}), { lifetime: 'scoped' })
    services.provide('a.keeper', (scope) => scope.get('a.unit'))

    expect(() => services.get('audit.log')).toThrow('add "requires": { "audit": "^2.1.0" }')
    expect(() => services.find('audit.log')).toThrow('does not name audit')
    expect(() => services.get('a.hen')).toThrow('hen -> egg -> hen')
    expect(() => services.get('a.keeper')).toThrow('the singleton a.keeper would keep a.unit')
    expect(() => services.get('a.hem')).toThrow(
      expect.objectContaining({ hint: expect.stringContaining('Did you mean "a.hen"?') }),
    )
    expect(() => services.get('search.index')).toThrow('optional plugin search')
    expect(services.find('search.index')).toBeUndefined()
    expect(() => services.get(undefined)).toThrow('but got undefined')
    expect(() => services.provide('audit.fake', () => 1)).toThrow('cannot provide audit.fake')
    expect(() => services.provide('a.hen', () => 1)).toThrow('provided twice')
    expect(() => services.provide('a.value', {})).toThrow('expects a function')
    expect(() => services.provide('a.x', () => 1, { lifetime: 'forever' })).toThrow(
      '"singleton", "scoped" or "transient"',
    )
  })
})

describe('an extension point', () => {
  it('gives its owner a live list, by priority and then by plugin', async () => {
    const Formats = defineExtensionPoint('reports.formats')
    const seen = []
    const world = await hostOf({
      pdf: (ctx) => ctx.extensions.add(Formats, 'pdf'),
      csv: (ctx) => ctx.extensions.add('reports.formats', 'csv'),
      reports: (ctx) => ctx.extensions.watch(Formats, (values) => seen.push(values.join())),
      xml: (ctx) => ctx.extensions.add(Formats, 'xml', { priority: 5 }),
    })
    expect(world.ctx.reports.extensions.list(Formats)).toEqual(['xml', 'csv', 'pdf'])
    await world.host.disable('csv')
    await world.host.reload('pdf')
    expect(seen).toEqual(['xml,csv,pdf', 'xml,pdf'])
    expect(() => world.ctx.pdf.extensions.list(Formats)).toThrow('only reports may read')
  })
})
