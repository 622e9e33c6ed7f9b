import type { Kysely } from 'kysely'
import type { Events, Schema } from 'mortise/plugin-sdk'
import * as z from 'zod/mini'
import { CustomerCreated, type CustomerDirectory, type NewCustomer } from './api.ts'
import type { Tables } from './tables.ts'

export const newCustomer: Schema<NewCustomer> = z.object({
  name: z.string().check(z.trim(), z.minLength(1, 'Give the customer a name.'), z.maxLength(200)),
  city: z.optional(z.string().check(z.trim(), z.maxLength(200))),
})

export function createDirectory(db: Kysely<Tables>, events: Events, defaultCity: () => string): CustomerDirectory {
  return {
    list: () => db.selectFrom('customers').selectAll().orderBy('id').execute(),
    async add({ name, city }) {
      const row = { name, city: city || defaultCity() }
      const customer = await db.insertInto('customers').values(row).returningAll().executeTakeFirstOrThrow()
      events.publish(CustomerCreated, customer)
      return customer
    },
  }
}
