// The plugins of the soak. Healthy ones are upgraded and offered broken builds; victims are also crashed and removed.
export const HEALTHY = {
  near: {},
  apart: { isolation: 'process' },
  single: { upgrade: 'stop-first' },
  lone: { upgrade: 'stop-first', isolation: 'process' },
  top: { requires: { near: '*', apart: '*' } },
}
export const VICTIMS = { frail: {}, brittle: { isolation: 'process' } }

export const BROKEN = [
  'module.exports = {',
  `exports.activate = (ctx) => { ctx.events.on('soak.tick', (n) => ctx.events.publish('soak.heard', n)); throw new Error('broken') }`,
  `exports.activate = (ctx) => ctx.http((app) => { app.get('/x', () => 1); app.get('/x', () => 2) })`,
]

export function pluginCode(id, build) {
  return `const { command, signal } = require('mortise/plugin-sdk')
const ballast = new Array(50_000).fill(${build})
exports.activate = (ctx) => {
  const PUBLIC = { config: { access: 'public' } }
  const last = signal(0)
  ctx.services.provide('${id}.size', () => ({ get: () => ballast.length }), { lifetime: 'scoped', dispose() {} })
  ctx.events.on('soak.tick', (n) => { last.value = n; ${id in HEALTHY ? `ctx.events.publish('soak.heard', n)` : ''} })
  setInterval(() => ballast.length, 100)
  ctx.views.add({ id: 'v', title: 'V', view: 'V', viewModel: (view) => {
    view.events.on('soak.tick', () => {})
    return { last, poke: command({ run: () => view.services.get('${id}.size').get() }) }
  } })
  ctx.http((app) => {
    app.get('/work', PUBLIC, async ({ services }) => {
      for (const owner of ${JSON.stringify([id, ...Object.keys(HEALTHY[id]?.requires ?? {})])}) await services.get(owner + '.size').get()
      return { count: await ctx.kv.update('count', (n = 0) => n + 1) }
    })
    app.get('/crash', PUBLIC, async () => void setTimeout(() => ${id === 'brittle' ? 'process.exit(1)' : `{ throw new Error('stray') }`}))
  })
}`
}

/** Never upgraded. It publishes numbered ticks, and counts that each healthy plugin hears each once. */
export const JUDGE = `require('node:v8').setFlagsFromString('--expose-gc')
const collect = require('node:vm').runInNewContext('gc')
exports.activate = (ctx) => {
  const PUBLIC = { config: { access: 'public' } }
  const Tick = { id: 'soak.tick', expose: { subscribe: 'judge.hear' } }
  const waiting = new Map()
  let [ticks, doubled] = [0, 0]
  ctx.events.on('soak.heard', (n, { source }) => {
    if (!waiting.get(n)?.delete(source)) doubled++
    if (waiting.get(n)?.size === 0) waiting.delete(n)
  })
  ctx.http((app) => {
    app.get('/tick', PUBLIC, async () => {
      waiting.set(++ticks, new Set(${JSON.stringify(Object.keys(HEALTHY))}))
      ctx.events.publish(Tick, ticks)
      return {}
    })
    app.get('/report', PUBLIC, async () => {
      collect()
      return { ticks, doubled, unheard: waiting.size, heapMb: process.memoryUsage().heapUsed / 2 ** 20 }
    })
  })
}`
