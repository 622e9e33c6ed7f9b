import type { Events, Schema } from 'mortise/plugin-sdk'
import * as z from 'zod/mini'
import { type Customer, CustomerCreated, type CustomerDirectory, type NewCustomer } from './api.ts'

export const newCustomer: Schema<NewCustomer> = z.object({
  name: z.string().check(z.trim(), z.minLength(1, 'Give the customer a name.'), z.maxLength(200)),
  city: z.optional(z.string().check(z.trim(), z.maxLength(200))),
})

export function createDirectory(events: Events): CustomerDirectory {
  const customers: Customer[] = []
  return {
    list: async () => [...customers],
    async add({ name, city = '' }) {
      const customer = { id: customers.length + 1, name, city }
      customers.push(customer)
      events.publish(CustomerCreated, customer)
      return customer
    },
  }
}
