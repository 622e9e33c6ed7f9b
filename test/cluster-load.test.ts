import { expect, it } from 'vitest'
import { serve } from './support/cli.ts'
import { folders } from './support/folders.ts'
import { describeWith, NATS, POSTGRES } from './support/programs.ts'
import { startNats, usePostgres } from './support/servers.ts'
import { traffic } from './support/world.ts'

const SHOP = {
  members: `migrations: { 1: { async up(db) {
    for (const name of ['orders', 'shipments']) await db.schema.createTable(name).addColumn('n', 'integer').execute() } } }`,
  activate: `
    const Placed = { id: 'shop.placed', reach: 'cluster' }
    const heard = []
    let sent = 0
    ctx.events.on(Placed, (payload) => { heard.push(payload) })
    ctx.events.on(Placed, ({ n }) => ctx.db.insertInto('shipments').values({ n }).execute(), { group: 'shipping' })
    route('/heard', async () => heard)
    route('/write/:n', async ({ params }) => {
      const write = (db) => db.insertInto('orders').values({ n: params.n }).execute()
      await (params.n % 4 === 0 ? ctx.db.transaction().execute(write) : write(ctx.db))
      return 'written ' + params.n
    })
    route('/publish/:n', async ({ params }) => {
      const failures = await ctx.events.publishAndWait(Placed, { n: Number(params.n), from: process.pid, turn: sent++ })
      return failures.length > 0 ? 'refused' : 'published ' + params.n
    })`,
}

const suite = () => {
  const postgres = usePostgres()

  it('lose no acknowledged write or event when a host, the broker and the database are killed', {
    timeout: 240_000,
  }, async () => {
    const [database, nats] = [await postgres.database(), await startNats()]
    const places = [folders(), folders(), folders()]
    const start = (place) => serve(place, ['--database', database, '--nats', nats.url])
    for (const place of places) place.put('shop', SHOP)
    const hosts = await Promise.all(places.map(start))
    const survivors = hosts.slice(0, 2)

    // In turn, as a load balancer would. A client that is refused waits a moment.
    let next = 0
    const client = (verb) => {
      let turn = 0
      return traffic(async () => {
        const answer = await hosts[turn++ % 3].text(`/plugins/shop/${verb}/${next++}`).catch(String)
        if (!/^(written|published)/.test(answer)) await new Promise((go) => setTimeout(go, 20))
        return answer
      }, 3)
    }
    const [writes, events] = [client('write'), client('publish')]
    const acknowledged = ({ answers }) =>
      answers.flatMap((answer) => /^(?:written|published) (\d+)$/.exec(answer)?.[1] ?? []).map(Number)
    const patiently = (value) => expect.poll(value, { timeout: 60_000, interval: 100 })
    const progress = (...loads) =>
      Promise.all(
        loads.map((load) =>
          patiently(() => acknowledged(load).length).toBeGreaterThan(acknowledged(load).length + 100),
        ),
      )
    const allAre = (status) =>
      patiently(() => Promise.all(hosts.map(async ({ url }) => (await fetch(`${url}/readyz`)).status))).toEqual([
        status,
        status,
        status,
      ])

    await progress(writes, events)
    await hosts[2].kill('SIGKILL')
    await progress(writes, events)
    await patiently(async () => (await hosts[0].list('GET', '/api/hosts')).hosts.length).toBe(2)
    hosts[2] = await start(places[2])
    for (const [server, unaffected] of [
      [nats, writes],
      [postgres, events],
    ]) {
      await server.stop()
      await allAre(503)
      await progress(unaffected)
      await server.start()
      await allAre(200)
      await progress(writes, events)
    }
    await Promise.all([writes.stop(), events.stop()])

    const rows = async (table) =>
      (await postgres.query(database, `select n::int from mortise_plugin_shop.${table}`)).map(({ n }) => n)
    const missing = (load, found) => {
      const present = new Set(found)
      return acknowledged(load).filter((n) => !present.has(n))
    }
    const orders = await rows('orders')
    expect([missing(writes, orders), new Set(orders).size]).toEqual([[], orders.length])
    await patiently(async () => missing(events, await rows('shipments'))).toEqual([])
    for (const host of survivors) {
      const heard = async () => JSON.parse(await host.text('/plugins/shop/heard'))
      await patiently(async () =>
        missing(
          events,
          (await heard()).map(({ n }) => n),
        ),
      ).toEqual([])
      const turns = new Map()
      for (const { from, turn } of await heard()) turns.set(from, [...(turns.get(from) ?? []), turn])
      expect([...turns.values()].map((list) => list.every((turn, index) => turn === index))).toEqual([
        true,
        true,
        true,
        true,
      ])
    }
    const shipments = await rows('shipments')
    process.stderr.write(
      `${acknowledged(writes).length} writes and ${acknowledged(events).length} events were acknowledged and none was lost; ` +
        `the group handled ${shipments.length - new Set(shipments).size} twice\n`,
    )
    expect(await Promise.all(hosts.map((host) => host.kill('SIGTERM')))).toEqual([0, 0, 0])
  })
}

describeWith(POSTGRES ? 'nats-server' : 'postgresql', POSTGRES && NATS, 'three hosts under load', suite)
