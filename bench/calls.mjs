// The calls that plugins make most, each beside its peer. Run with --expose-gc.
import { EventEmitter } from 'node:events'
import { getHeapStatistics } from 'node:v8'
import { asFunction, createContainer } from 'awilix'
import EventEmitter3 from 'eventemitter3'
import { EventEmitter as Tseep } from 'tseep'
import { createHost } from '../dist/host/index.js'
import { defineEvent, defineService } from '../dist/plugin-sdk/index.js'
import { interleave } from './support/measure.mjs'
import { printHeader, printRow } from './support/table.mjs'

const TYPES = 50
const ROUNDS = { rounds: 21, warmUp: 5 }
const ids = Array.from({ length: TYPES }, (_, n) => `bench.event${n}`)
let compiled = 0

/** Compiled afresh, so that no two contenders or handlers share code that the engine could specialize for another. */
const compile = (parameters, body) => new Function(...parameters, `${body} // ${++compiled}`)

/** Gives what runs `statement` many times, and returns the nanoseconds for each. */
function loop(statement, count, given) {
  const run = compile(Object.keys(given), `let last; for (let n = 0; n < ${count}; n++) { ${statement} } return last`)
  return () => {
    const started = process.hrtime.bigint()
    run(...Object.values(given))
    return Number(process.hrtime.bigint() - started) / count
  }
}

async function withContext(work) {
  let ctx
  const keep = (given) => {
    ctx = given
  }
  const host = await createHost({ plugins: [{ manifest: { id: 'bench', version: '1.0.0' }, activate: keep }] })
  await work(ctx)
  await host.stop()
}

async function publishing(handlers, atMost) {
  await withContext(async ({ events }) => {
    const count = (2_000_000 / Math.sqrt(handlers * 10)) | 0
    const tallies = []
    const contender = (emitter, method, types) => {
      const tally = { calls: 0 }
      tallies.push(tally)
      for (const type of types)
        for (let n = 0; n < handlers; n++)
          emitter.on(type, compile(['tally'], 'return (payload) => { tally.calls += payload.n }')(tally))
      return loop(`emitter.${method}(types[n % ${TYPES}], payload)`, count, { emitter, types, payload: { n: 1 } })
    }
    const contenders = {
      ours: contender(
        events,
        'publish',
        ids.map((id) => defineEvent(id)),
      ),
      'node:events': contender(new EventEmitter(), 'emit', ids),
      tseep: contender(new Tseep(), 'emit', ids),
      eventemitter3: contender(new EventEmitter3(), 'emit', ids),
    }
    const { ours, ...peers } = await interleave(contenders, ROUNDS)
    if (tallies.some(({ calls }) => calls !== count * handlers * (ROUNDS.rounds + ROUNDS.warmUp)))
      throw new Error('a handler was missed')
    const work = `publish, ${TYPES} types, ${handlers} handler${handlers > 1 ? 's' : ''} each`
    for (const [peerName, peer] of Object.entries(peers))
      printRow({ work, unit: 'ns', ours, peer, peerName, atMost: peerName === 'node:events' ? atMost : undefined })
    if (handlers > 1)
      printRow({
        work: 'bytes allocated for each publish',
        unit: 'B',
        ours: Array.from({ length: 5 }, () => allocated(contenders.ours) / count),
      })
  })
}

/** A collection in between would hide what was allocated, but a byte for each publish is too little to cause one. */
function allocated(run) {
  globalThis.gc()
  const before = getHeapStatistics().used_heap_size
  run()
  return getHeapStatistics().used_heap_size - before
}

async function subscribing() {
  await withContext(async ({ events }) => {
    const emitter = new EventEmitter().setMaxListeners(0)
    const [type] = ids
    // Each ends a subscription that is somewhere among the thousand, as happens when views close in any order.
    const slots = (subscribe) => Array.from({ length: 1000 }, subscribe)
    const handlers = () => slots(() => () => {})
    const [ourHandlers, theirHandlers] = [handlers(), handlers()]
    const live = ourHandlers.map((handler) => events.on(type, handler))
    for (const handler of theirHandlers) emitter.on(type, handler)
    const order = Array.from({ length: 10_007 }, (_, n) => ((n * n * 7919 + n) % 10_007) % 1000)
    const at = 'const at = order[n % 10007];'
    const samples = await interleave(
      {
        ours: loop(`${at} live[at].dispose(); live[at] = events.on(type, handlers[at])`, 100_000, {
          events,
          type,
          live,
          order,
          handlers: ourHandlers,
        }),
        peer: loop(`${at} emitter.off(type, handlers[at]); emitter.on(type, handlers[at])`, 100_000, {
          emitter,
          type,
          order,
          handlers: theirHandlers,
        }),
      },
      ROUNDS,
    )
    if (events.off(type) !== 1000 || emitter.listenerCount(type) !== 1000) throw new Error('a subscription was lost')
    printRow({
      work: 'subscribe and unsubscribe among 1,000 live',
      unit: 'ns',
      ...samples,
      peerName: 'node:events',
      atMost: 0.25,
    })
  })
}

async function resolving() {
  await withContext(async ({ services }) => {
    const container = createContainer({ strict: true })
    const names = Array.from({ length: 10 }, (_, n) => `bench.service${n}`)
    for (const name of names) {
      services.provide(name, () => ({ name }))
      container.register(name, asFunction(() => ({ name })).singleton())
    }
    const samples = await interleave(
      {
        ours: loop('last = services.get(tokens[n % 10])', 1_000_000, { services, tokens: names.map(defineService) }),
        peer: loop('last = container.resolve(names[n % 10])', 1_000_000, { container, names }),
      },
      ROUNDS,
    )
    printRow({ work: 'services.get of a singleton', unit: 'ns', ...samples, peerName: 'awilix resolve', atMost: 1 })
  })
}

printHeader()
await publishing(10, 1)
await publishing(1, 1.5)
await subscribing()
await resolving()
