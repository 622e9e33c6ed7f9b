import { defineEvent, defineFamily, defineRequest, type Events } from 'mortise/plugin-sdk'
import { expectTypeOf } from 'vitest'
import { z } from 'zod'

declare module 'mortise/plugin-sdk' {
  interface KnownEvents {
    'shop.sold': { price: number }
    'shop.till.opened': string
  }
}
declare const events: Events

const Made = defineEvent('a.made', z.object({ name: z.string() }), {
  version: 2,
  readers: { 1: (name: string) => ({ name }) },
})
const Counted = defineEvent('a.counted', z.number())
const Rang = defineEvent('a.rang')

events.publish(Rang)
events.publish('anything', 1)
events.publish({ id: 'plain', reach: 'cluster' }, 1)
// @ts-expect-error a payload is needed
events.publish(Made)
// @ts-expect-error of the right type
events.publish(Counted, 'one')
// @ts-expect-error also for a known id
events.publish('shop.sold', { price: 'one' })
// @ts-expect-error a signal has none
events.publish(Rang, 1)

events.on(Made, (payload) => expectTypeOf(payload).toEqualTypeOf<{ name: string }>())
events.on(defineFamily('a.*', [Made, Counted]), (payload) =>
  expectTypeOf(payload).toEqualTypeOf<{ name: string } | number>(),
)
events.on('shop.*', (payload) => expectTypeOf(payload).toEqualTypeOf<{ price: number } | string>())
events.on('shop.till.*', (payload) => expectTypeOf(payload).toEqualTypeOf<string>())
events.on('other.*', (payload) => expectTypeOf(payload).toBeUnknown())
expectTypeOf((await events.next(Counted)).payload).toEqualTypeOf<number>()

const Quote = defineRequest('a.quote', { input: z.string(), output: z.number() })
expectTypeOf(await events.request(Quote, 'x')).toEqualTypeOf<number>()
// @ts-expect-error the answer has a type
events.respond(Quote, (text) => text)
