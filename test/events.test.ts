import { expect, it } from 'vitest'
import { defineEvent } from '../plugin-sdk/index.ts'
import { hostOf } from './support/objects.ts'

it('delivers before publish returns, by id or family, with the type and source', async () => {
  const { ctx } = await hostOf({ a: undefined, b: undefined })
  const heard = []
  const subscription = ctx.b.events.on(defineEvent('a.made'), (payload, event) =>
    heard.push([payload, event.type, event.source]),
  )
  ctx.b.events.on('a.*', (_payload, event) => heard.push(event.type))
  ctx.a.events.publish('a.made', 1)
  subscription.dispose()
  for (const type of ['a.made', 'a.deep.er', 'ab.made', 'a']) ctx.a.events.publish({ id: type })
  expect(heard).toEqual([[1, 'a.made', 'a'], 'a.made', 'a.made', 'a.deep.er'])
})

it('keeps a failing handler from harming anyone else', async () => {
  const heard = []
  const world = await hostOf({
    bad({ events }) {
      events.on('ping', () => {
        throw new Error('thrown')
      })
      events.on('ping', () => Promise.reject('rejected'))
    },
    good: (ctx) => ctx.events.on('ping', () => heard.push('good')),
  })
  for (let n = 0; n < 20; n++) world.ctx.good.events.publish('ping')
  expect(heard).toHaveLength(20)
  await expect
    .poll(() => world.entry('bad'))
    .toMatchObject({
      state: 'active',
      problems: [
        { message: 'its handler for ping failed: thrown' },
        { message: 'its handler for ping failed: rejected' },
      ],
    })
  expect(world.entry('good').problems).toEqual([])
})

it('cuts an echo at a depth of 100, even one that doubles, and names the loop', async () => {
  let calls = 0
  const world = await hostOf({
    a: ({ events }) => events.on('b.pong', () => [events.publish('a.ping'), events.publish('a.ping')]),
    b: ({ events }) => events.on('a.ping', () => ++calls && events.publish('b.pong')),
  })
  world.ctx.a.events.publish('a.ping')
  expect(calls).toBe(50)
  expect(world.entry('a').problems[0].message).toContain('a.ping (a) -> b.pong (b) -> a.ping (a)')
  world.ctx.a.events.publish('a.ping')
  expect(calls).toBe(100)
})

it('refuses a malformed id at the call, and keeps host.* for the host', async () => {
  const { events } = (await hostOf({ a: undefined })).ctx.a
  for (const id of [undefined, '', 'a..b', 'a b', 'a.*', {}, 7])
    expect(() => events.publish(id)).toThrow('events.publish expects')
  for (const id of [undefined, 'a.*.b', 'a*']) expect(() => events.on(id, () => {})).toThrow('events.on expects')
  expect(() => events.on('a.b')).toThrow('expects a function')
  expect(() => events.publish('host.started')).toThrow('only the host publishes')
})
