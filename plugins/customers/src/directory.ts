import type { Kysely } from 'kysely'
import type { Events, Schema } from 'mortise/plugin-sdk'
import * as z from 'zod/mini'
import { type Customer, CustomerCreated, type CustomerDirectory, type NewCustomer } from './api.ts'
import type { Tables } from './tables.ts'

const shortText = z.string().check(z.trim(), z.maxLength(200, 'Use at most 200 characters.'))
export const city: Schema<string> = shortText
export const name: Schema<string> = shortText.check(z.minLength(1, 'Give the customer a name.'))
export const newCustomer: Schema<NewCustomer> = z.object({
  name: name as typeof shortText,
  city: z.optional(shortText),
})

export function createDirectory(db: Kysely<Tables>, events: Events, defaultCity: () => string): CustomerDirectory {
  const addMany = async (customers: readonly NewCustomer[]) => {
    const rows = customers.map(({ name, city }) => ({ name, city: city || defaultCity() }))
    const added = rows.length > 0 ? await db.insertInto('customers').values(rows).returningAll().execute() : []
    for (const customer of added) events.publish(CustomerCreated, customer)
    return added
  }
  return {
    list: () => db.selectFrom('customers').selectAll().orderBy('id', 'desc').execute(),
    add: async (customer) => (await addMany([customer]))[0] as Customer,
    addMany,
  }
}
