// Times one plugin's queries and events on PostgreSQL and NATS. Give it servers that hold nothing of value.
// Usage: node bench/cluster.mjs postgres://… nats://…
import { createHost } from '../dist/host/index.js'

const [database, nats] = process.argv.slice(2)
if (!nats) throw new Error('Give a PostgreSQL URL and a NATS URL.')
const Tick = { id: 'bench.tick', reach: 'cluster' }
const table = (db) =>
  db.schema
    .createTable('rows')
    .addColumn('id', 'integer', (column) => column.primaryKey())
    .addColumn('text', 'text')
    .execute()

async function start() {
  const found = {}
  const plugin = {
    manifest: { id: 'bench', version: '1.0.0' },
    migrations: { 1: { up: table } },
    activate: (ctx) => void Object.assign(found, { ctx }),
  }
  return Object.assign(found, { host: await createHost({ plugins: [plugin], database, nats }) })
}

async function time(what, count, lanes, work, finished) {
  let left = count
  const started = performance.now()
  const lane = async () => {
    while (left-- > 0) await work()
  }
  await Promise.all([...Array.from({ length: lanes }, lane), finished])
  console.log(`${what}: ${Math.round((count * 1000) / (performance.now() - started))} a second`)
}

const [near, far] = [await start(), await start()]
const { db, kv, events } = near.ctx
const hearing = (count, options) =>
  new Promise((resolve) => {
    let heard = 0
    const subscription = far.ctx.events.on(Tick, () => ++heard === count && resolve(subscription.dispose()), options)
  })
const payload = 'x'.repeat(200)
far.ctx.events.respond('bench.echo', (input) => input)

await time('single writes', 3000, 8, () => db.insertInto('rows').values({ text: payload }).execute())
await time('reads by key', 10_000, 8, () => db.selectFrom('rows').selectAll().where('id', '=', 1).execute())
await time('transactions of a read and a write', 1000, 8, () => kv.update('count', (n = 0) => n + 1))
await time('requests to another host', 5000, 8, () => events.request('bench.echo', payload))
await time('events heard by another host', 30_000, 256, () => events.publishAndWait(Tick, payload), hearing(30_000))
const group = `run-${Date.now()}`
await time(
  'events handled by a group',
  10_000,
  256,
  () => events.publishAndWait(Tick, payload),
  hearing(10_000, { group }),
)
await Promise.all([near.host.stop(), far.host.stop()])
