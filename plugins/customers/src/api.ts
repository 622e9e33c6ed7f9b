import { defineEvent, defineService, type EventDefinition, type ServiceToken } from 'mortise/plugin-sdk'
import * as z from 'zod/mini'

export interface NewCustomer {
  name: string
  city?: string
}

export interface Customer {
  id: number
  name: string
  city: string
}

export interface CustomerDirectory {
  list(): Promise<Customer[]>
  add(customer: NewCustomer): Promise<Customer>
  addMany(customers: readonly NewCustomer[]): Promise<Customer[]>
}

export const Directory: ServiceToken<CustomerDirectory> = defineService('customers.directory')

export const CustomerCreated: EventDefinition<Customer> = defineEvent(
  'customers.created',
  z.object({ id: z.number(), name: z.string(), city: z.string() }),
  { reach: 'cluster', expose: { subscribe: 'customers.read' } },
)
