import { rmSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import semver from 'semver'
import { expect, it } from 'vitest'
import { createWorld, traffic } from './support/world.ts'

// a <- b <- d, a <- c, and d can use c.
const GRAPH = { a: {}, b: { requires: ['a'] }, c: { requires: ['a'] }, d: { requires: ['b'], optional: ['c'] } }
const IDS = Object.keys(GRAPH)
const FAULTS = { none: '', throws: `throw new Error('broken')`, routes: `route('/version', () => '')`, syntax: '}{' }

const ACTIVATE = `
  const self = { id: ctx.id, version: ctx.version, links: [], heard: 0 }
  probe.alive.add(self)
  ctx.onDispose(() => { probe.alive.delete(self); for (const link of self.links) if (!probe.alive.has(link)) probe.wrongs.push('outlived ' + link.id) })
  ctx.services.provide(ctx.id + '.self', () => self)
  self.links = NEEDS.flatMap((id) => ctx.services.find(id + '.self') ?? [])
  const check = (node) => { if (!probe.alive.has(node)) probe.wrongs.push('used disposed ' + node.id); node.links.forEach(check) }
  ctx.events.on('roll.call', (present) => { present.push(self) })
  setInterval(() => check(self), 2)
  route('/work', async () => { await new Promise((done) => setTimeout(done, 2)); check(self); return 'ok' })
  await new Promise(setImmediate)`

const id = fc.constantFrom(...IDS)
const put = fc.record({
  do: fc.constant('put'),
  id,
  major: fc.constantFrom(1, 1, 2),
  range: fc.constantFrom('*', '*', '^1', '^2'),
  fault: fc.constantFrom('none', 'none', 'none', 'none', ...Object.keys(FAULTS)),
  upgrade: fc.constantFrom('overlap', 'overlap', 'stop-first'),
})
const operation = fc.record({ do: fc.constantFrom('delete', 'disable', 'enable', 'enable', 'reload', 'restart'), id })
const step = fc.oneof(
  { weight: 3, arbitrary: fc.array(put, { minLength: 1, maxLength: 3 }) },
  { weight: 2, arbitrary: operation.map((one) => [one]) },
)

it.each([1, 2, 3, 4, 5, 6])('keeps its promises through a random history with traffic (seed %i)', async (seed) => {
  const world = createWorld()
  const { alive, wrongs } = Object.assign(world.probe, { alive: new Set(), wrongs: [] })
  const model = { folders: new Map(), builds: new Map(), disabled: new Set(), running: new Map() }
  await world.start()

  for (const [index, changes] of fc.sample(step, { seed, numRuns: 50 }).entries()) {
    const kind = changes[0].do
    const target = changes[0].id
    // Only what an operator takes away, and whatever requires it, may stop.
    const mayStop = new Set(kind === 'delete' || kind === 'disable' ? [target] : [])
    for (const other of IDS) if (GRAPH[other].requires?.some((needed) => mayStop.has(needed))) mayStop.add(other)
    const protectedIds = [...model.running.keys()].filter((running) => !mayStop.has(running))
    const loads =
      kind === 'restart' ? [] : protectedIds.map((running) => traffic(() => world.text(`/plugins/${running}/work`), 1))

    for (const [at, change] of changes.entries()) {
      if (kind !== 'put') break
      const { requires = [], optional = [] } = GRAPH[change.id]
      const ranges = (ids) => Object.fromEntries(ids.map((needed) => [needed, change.range]))
      const build = {
        ...change,
        version: `${change.major}.${index}.${at}`,
        requires: ranges(requires),
        optional: ranges(optional),
      }
      const activate = `const NEEDS = ${JSON.stringify([...requires, ...optional])}; ${ACTIVATE}; ${FAULTS[change.fault]}`
      world.put(change.id, {
        version: build.version,
        upgrade: build.upgrade,
        requires: build.requires,
        optional: build.optional,
        activate,
      })
      model.folders.set(change.id, build)
      model.builds.set(`${change.id}@${build.version}`, build)
    }
    if (kind === 'delete') {
      rmSync(join(world.plugins, target), { recursive: true, force: true })
      model.folders.delete(target)
    } else if (kind === 'restart') await world.restart()
    else if (kind !== 'put' && model.folders.has(target)) {
      await world.host[kind](target).catch((error) => expect(error.statusCode).toBe(409))
      if (kind === 'disable') model.disabled.add(target)
      if (kind === 'enable') model.disabled.delete(target)
    }
    await world.host.rescan()
    for (const load of loads) expect((await load.stop()).filter((answer) => answer !== 'ok')).toEqual([])

    const present = []
    world.host.events.publish('roll.call', present)
    model.running = new Map(present.map((node) => [node.id, model.builds.get(`${node.id}@${node.version}`)]))
    const active = world.host.list().plugins.filter(({ state }) => state === 'active')
    expect(present.map((node) => `${node.id}@${node.version}`).sort()).toEqual(
      active.map((entry) => `${entry.id}@${entry.version}`),
    )
    expect([...model.running.keys()]).toEqual(expect.arrayContaining(protectedIds))
    await expect.poll(() => alive.size).toBe(present.length)

    for (const node of present) {
      const { requires, optional, fault } = model.running.get(node.id)
      expect([fault, model.folders.has(node.id), model.disabled.has(node.id)]).toEqual(['none', true, false])
      expect(node.links.map((link) => link.id)).toEqual(expect.arrayContaining(Object.keys(requires)))
      for (const link of node.links) {
        expect(present).toContain(link)
        expect(semver.satisfies(link.version, requires[link.id] ?? optional[link.id])).toBe(true)
      }
    }
    // A sound build whose needs are met runs, unless a running dependent's range holds it.
    for (const [name, build] of model.folders) {
      const met = Object.entries(build.requires).every(([needed, range]) =>
        semver.satisfies(model.running.get(needed)?.version, range),
      )
      const held = [...model.running.values()].some(
        (other) => !semver.satisfies(build.version, other.requires[name] ?? other.optional[name] ?? '*'),
      )
      if (build.fault === 'none' && met && !held && !model.disabled.has(name))
        expect(model.running.get(name)).toBe(build)
      else if (model.running.get(name) !== build && !model.disabled.has(name))
        expect(world.entry(name).problems).not.toEqual([])
    }
  }

  for (const name of model.folders.keys()) world.remove(name)
  await world.host.rescan()
  const present = []
  world.host.events.publish('roll.call', present)
  expect({ present, wrongs, alive: [...alive], list: world.host.list().plugins }).toEqual({
    present: [],
    wrongs: [],
    alive: [],
    list: [],
  })
  for (const name of IDS) expect(await world.status(`/plugins/${name}/work`)).toBe(404)
})
