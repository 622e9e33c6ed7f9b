import fc from 'fast-check'
import { expect, it } from 'vitest'
import { hostOf } from './support/objects.ts'

const TYPES = ['a', 'a.b', 'a.b.c', 'ab.c']
const type = fc.constantFrom(...TYPES)
const pattern = fc.constantFrom(...TYPES, 'a.*', 'a.b.*', '*')
const small = fc.nat(2)
const optional = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 })

const { step } = fc.letrec((tie) => ({
  step: fc.oneof(
    { maxDepth: 3, depthIdentifier: 'step' },
    { weight: 4, arbitrary: fc.record({ do: fc.constant('publish'), by: fc.nat(1), type, payload: small }) },
    fc.record({ do: fc.constantFrom('dispose', 'pause', 'resume', 'abort'), which: fc.nat(5) }),
    fc.record({
      do: fc.constant('off'),
      by: fc.nat(1),
      owner: optional(small),
      event: optional(pattern),
      which: optional(fc.nat(5)),
    }),
    fc.record({ do: fc.constant('ask'), type }),
    fc.record({ do: fc.constant('intercept'), by: fc.nat(1), pattern, refuses: small }),
    {
      weight: 5,
      arbitrary: fc.record({
        do: fc.constant('on'),
        by: fc.nat(1),
        pattern,
        priority: optional(small),
        once: optional(fc.boolean()),
        skips: optional(small),
        owner: optional(small),
        throws: fc.boolean(),
        inside: fc.array(tie('step'), { maxLength: 2, depthIdentifier: 'step' }),
      }),
    },
  ),
}))

/** One list, searched and sorted afresh for every event. */
function naiveAggregator() {
  const all = []
  const hears = ({ pattern }, type) =>
    pattern === type || (pattern.endsWith('*') && type.startsWith(pattern.slice(0, -1)))
  const audience = (kind, type) =>
    all.filter((each) => each.kind === kind && hears(each, type)).sort((a, b) => (b.priority ?? 0) - (a.priority ?? 0))
  const awake = (each) => !each.ended && !each.paused && !each.signal?.aborted
  return ['p0', 'p1'].map((source) => {
    const add = (kind) => (pattern, handler, options) => {
      const entry = { kind, source, pattern, handler, ...options }
      const set = (flags) => () => Object.assign(entry, flags)
      all.push(entry)
      return { dispose: set({ ended: true }), pause: set({ paused: true }), resume: set({ paused: false }) }
    }
    const off = ({ event, owner, handler }) => {
      const fits = (each) =>
        [
          [event, each.pattern],
          [owner, each.owner],
          [handler, each.handler],
        ].every(([a, b]) => !a || a === b)
      for (const each of all) if (each.source === source && fits(each)) each.ended = true
    }
    return {
      on: add('handler'),
      intercept: add('interceptor'),
      off,
      clear: () => off({}),
      hasListeners: (type) => audience('handler', type).some(awake),
      publish(type, payload) {
        if (audience('interceptor', type).some((each) => awake(each) && each.handler(payload) === false)) return
        for (const each of audience('handler', type)) {
          if (!awake(each) || each.filter?.(payload) === false) continue
          each.ended = each.once
          try {
            each.handler(payload, { type, source })
          } catch {}
        }
      },
    }
  })
}

function play(steps, ports) {
  const log = []
  const made = []
  const owners = [{}, {}, {}]
  let depth = 0
  const run = (step) => {
    const events = ports[step.by ?? 0]
    const chosen = made[step.which]
    if (step.do === 'publish' && depth < 3) events.publish(step.type, step.payload)
    if (step.do === 'ask') log.push(events.hasListeners(step.type))
    if (step.do === 'abort') chosen?.stop?.abort()
    if (['dispose', 'pause', 'resume'].includes(step.do)) chosen?.subscription[step.do]()
    if (step.do === 'intercept')
      made.push({ subscription: events.intercept(step.pattern, (payload) => payload !== step.refuses) })
    if (step.do === 'off') {
      const given = Object.entries({ event: step.event, owner: owners[step.owner], handler: chosen?.handler }).filter(
        ([, value]) => value,
      )
      given.length > 0 ? events.off(Object.fromEntries(given)) : events.clear()
    }
    if (step.do !== 'on') return
    const number = made.length
    const handler = (payload, { type, source }) => {
      log.push(`${number} ${type} ${source} ${payload}`)
      depth++
      if (log.length < 300) step.inside.forEach(run)
      depth--
      if (step.throws) throw new Error('thrown')
    }
    const stop = new AbortController()
    const filter = step.skips === undefined ? undefined : (payload) => payload !== step.skips
    const options = { priority: step.priority, once: step.once, filter, owner: owners[step.owner], signal: stop.signal }
    made.push({ handler, stop, subscription: events.on(step.pattern, handler, options) })
  }
  steps.forEach(run)
  for (const events of ports) events.clear()
  return log
}

it('delivers exactly as a naive model does, whatever handlers do during a dispatch', async () => {
  const { ctx } = await hostOf({ p0: undefined, p1: undefined })
  let deliveries = 0
  const agree = (steps) => {
    const log = play(steps, [ctx.p0.events, ctx.p1.events])
    deliveries += log.length
    expect(log).toEqual(play(steps, naiveAggregator()))
  }
  fc.assert(fc.property(fc.array(step, { maxLength: 30, size: 'max' }), agree), { seed: 20261221, numRuns: 600 })
  expect(deliveries).toBeGreaterThan(3000)
})
