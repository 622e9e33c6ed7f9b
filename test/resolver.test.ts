import fc from 'fast-check'
import semver from 'semver'
import { describe, expect, it } from 'vitest'
import { resolvePlugins } from '../dist/host/resolver/resolve-plugins.js'

const ENGINES = { mortise: '1.0.0', node: '20.10.0' }

function build(id, version, { folder = id, ...keys } = {}) {
  const manifest = { id, version, engines: { mortise: '*' }, requires: {}, optional: {}, ...keys }
  return { id, version, folder, manifest, problems: [], locations: {}, hash: JSON.stringify(manifest) }
}
const resolve = (candidates, more) => resolvePlugins({ candidates, engines: ENGINES, ...more })
const chosen = (plan) => plan.steps.map(({ id, build }) => `${id}@${build.version}`)
const problemOf = (plan, id) => plan.verdicts.find((verdict) => verdict.id === id).problems[0]
const runningOf = (...builds) => new Map(builds.map((each) => [each.id, each]))

describe('a refusal', () => {
  it.each([
    ['^2.0.0', '1.4.0', 'Upgrade base to ^2.0.0, or use an older app.'],
    ['^1.0.0', '2.1.0', 'Upgrade app to a build that accepts base 2.1.0, or go back to base ^1.0.0.'],
    ['^1.0.0', '1.1.0-rc.1', expect.stringContaining('A prerelease matches only')],
  ])('of %s against %s gives both versions and the side to upgrade', (range, version, hint) => {
    const plan = resolve([build('base', version), build('app', '1.0.0', { requires: { base: range } })])
    expect(problemOf(plan, 'app')).toMatchObject({ message: `needs base ${range}, but ${version} is installed`, hint })
  })

  it('lists the host and Node together, and judges a prerelease host as its release', () => {
    const app = build('app', '1.0.0', { engines: { mortise: '^1.3.0', node: '>=22' } })
    expect(resolve([app]).verdicts[0].problems.map(({ code }) => code)).toEqual([
      'HOST_INCOMPATIBLE',
      'NODE_INCOMPATIBLE',
    ])
    expect(chosen(resolve([app], { engines: { mortise: '1.3.0-beta.1', node: '22.0.0' } }))).toEqual(['app@1.0.0'])
  })

  it('follows a chain to its root cause', () => {
    const needs = (id, other) => build(id, '1.0.0', { requires: { [other]: '^1' } })
    const plan = resolve([needs('a', 'b'), needs('b', 'c'), needs('c', 'd'), build('d', '2.0.0')])
    expect(problemOf(plan, 'a').message).toBe(
      'needs b ^1, which cannot run (a -> b -> c): c 1.0.0 needs d ^1, but 2.0.0 is installed',
    )
  })

  it("prints a cycle's path, and blocks what depends on it", () => {
    const needs = (id, other) => build(id, '1.0.0', { requires: { [other]: '*' } })
    const plan = resolve([needs('a', 'b'), needs('b', 'c'), needs('c', 'a'), needs('d', 'b'), needs('e', 'e')])
    expect(problemOf(plan, 'b').message).toMatch(/b -> c -> a -> b$/)
    expect(problemOf(plan, 'd').message).toMatch(/b -> c -> a -> b$/)
    expect(problemOf(plan, 'e').message).toMatch(/e -> e$/)
  })
})

it('handles a chain of 10,000, whole or broken at its root', () => {
  const chain = Array.from({ length: 10_000 }, (_, n) => build(`p${n}`, '1.0.0', { requires: { [`p${n + 1}`]: '*' } }))
  expect(resolve([...chain, build('p10000', '1.0.0')]).steps.at(-1).id).toBe('p0')
  expect(problemOf(resolve(chain), 'p0').message).toMatch(/^.{0,250}p10000 \*, which is not installed$/)
})

it('runs without an optional plugin that does not match or would form a cycle', () => {
  const plan = resolve([
    build('a', '1.0.0', { optional: { b: '*', c: '^2', absent: '*' } }),
    build('b', '1.0.0', { requires: { a: '*' } }),
    build('c', '1.0.0'),
  ])
  expect(plan.steps.find(({ id }) => id === 'a').links).toEqual([])
  expect(plan.verdicts[0].problems.map(({ code }) => code)).toEqual(['OPTIONAL_UNMET', 'OPTIONAL_CYCLE'])
})

describe('an upgrade', () => {
  const [base1, base2] = [build('base', '1.0.0'), build('base', '2.0.0')]
  const app = build('app', '1.0.0', { requires: { base: '^1' } })

  it('that would form a cycle leaves the running builds alone', () => {
    const cyclic = build('base', '1.1.0', { requires: { app: '*' } })
    expect(chosen(resolve([cyclic, app], { running: runningOf(base1, app) }))).toEqual(['base@1.0.0', 'app@1.0.0'])
  })

  it('is not held for a dependent that is stopping anyway', () => {
    const needy = build('app', '1.0.0', { requires: { base: '^1', gone: '*' } })
    expect(chosen(resolve([base2, needy], { running: runningOf(base1, needy, build('gone', '1.0.0')) }))).toEqual([
      'base@2.0.0',
    ])
  })

  it('is held only where it must be', () => {
    const both = (version, base) => build('app', version, { requires: { base, other: '^1' } })
    const running = runningOf(base1, build('other', '1.0.0'), both('1.0.0', '^1'))
    const plan = resolve([base2, build('other', '2.0.0'), both('2.0.0', '^2')], { running })
    expect(chosen(plan)).toEqual(['base@2.0.0', 'other@1.0.0', 'app@2.0.0'])
  })
})

describe('for any folder', () => {
  const id = fc.constantFrom('a', 'b', 'c', 'd', 'e')
  const needs = fc.dictionary(id, fc.constantFrom('*', '*', '^1', '^2', '>=2'), { maxKeys: 2 })
  const one = fc.record({
    id,
    version: fc.constantFrom('1.0.0', '1.5.0', '2.0.0'),
    requires: fc.oneof(fc.constant({}), needs),
    optional: needs,
    copy: fc.constantFrom('', '', '-copy'),
  })
  const folder = fc
    .uniqueArray(one, { maxLength: 8, size: 'max', selector: (each) => each.id + each.copy })
    .map((all) => all.map(({ id, version, copy, ...keys }) => build(id, version, { ...keys, folder: id + copy })))
  const check = (...property) => fc.assert(fc.property(...property), { seed: 7, numRuns: 1500 })
  const builds = (plan) => runningOf(...plan.steps.map((step) => step.build))

  function expectSound(plan) {
    const started = new Map()
    for (const { id, build, links } of plan.steps) {
      const { requires, optional } = build.manifest
      expect(links).toEqual(expect.arrayContaining(Object.keys(requires)))
      for (const link of links) expect(semver.satisfies(started.get(link), requires[link] ?? optional[link])).toBe(true)
      started.set(id, build.version)
    }
    for (const { id, state, problems } of plan.verdicts) {
      expect(state === 'ok').toBe(started.has(id))
      if (state !== 'ok')
        expect(problems.find(({ severity }) => severity === 'error').message).not.toContain('undefined')
    }
  }

  it('what runs is in dependency order and in range, and the rest has a reason', () => {
    check(folder, (candidates) => expectSound(resolve(candidates)))
  })

  it('the order of the folders changes nothing', () => {
    check(folder, (candidates) => void expect(resolve(candidates.toReversed())).toEqual(resolve(candidates)))
  })

  it('no higher version is left out whose requirements run, unless it is in a cycle', () => {
    check(folder, (candidates) => {
      const plan = resolve(candidates)
      const running = builds(plan)
      for (const { id, version, manifest } of candidates) {
        const met = Object.entries(manifest.requires).every(([other, range]) =>
          semver.satisfies(running.get(other)?.version, range),
        )
        const cyclic = plan.verdicts
          .find((verdict) => verdict.id === id)
          .problems.some(({ code }) => code === 'REQUIREMENT_CYCLE')
        if (met && !cyclic) expect(semver.gte(running.get(id).version, version)).toBe(true)
      }
    })
  })

  it('no change stops a running plugin unless a folder has gone, and planning comes to rest', () => {
    check(folder, folder, (before, changes) => {
      const running = builds(resolve(before))
      const after = [...before.filter(({ folder }) => !changes.some((other) => other.folder === folder)), ...changes]
      const plan = resolve(after, { running })
      expectSound(plan)
      expect([...builds(plan).keys()]).toEqual(expect.arrayContaining([...running.keys()]))
      const next = builds(resolve(after, { running: builds(plan) }))
      expect(builds(resolve(after, { running: next }))).toEqual(next)
    })
  })
})

it('judges 500 held upgrades among 1,000 plugins without a pass over all of them for each', () => {
  const numbers = Array.from({ length: 500 }, (_, n) => n)
  const apps = numbers.map((n) => build(`app${n}`, '1.0.0', { requires: { [`base${n}`]: '^1', core: '*' } }))
  const bases = (version) => numbers.map((n) => build(`base${n}`, version, { requires: { core: '*' } }))
  const core = build('core', '1.0.0')
  const before = process.cpuUsage()
  const plan = resolve([core, ...apps, ...bases('2.0.0')], { running: runningOf(core, ...apps, ...bases('1.0.0')) })
  expect(process.cpuUsage(before).user / 1000).toBeLessThan(2000)
  expect(plan.steps.filter(({ build }) => build.version === '1.0.0')).toHaveLength(1001)
  expect(plan.verdicts.filter(({ problems }) => problems[0]?.code === 'UPGRADE_HELD')).toHaveLength(500)
})
