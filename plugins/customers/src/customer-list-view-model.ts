import { type Command, command, type Signal, signal, type ViewContext } from 'mortise/plugin-sdk'
import { type Customer, CustomerCreated, Directory, type NewCustomer } from './api.ts'
import { newCustomer } from './directory.ts'

export class CustomerListViewModel {
  readonly customers: Signal<Customer[]> = signal([])
  readonly add: Command<NewCustomer>

  constructor({ services, events }: ViewContext) {
    const directory = services.get(Directory)
    const refresh = async () => {
      this.customers.value = await directory.list()
    }
    this.add = command({ access: 'customers.edit', input: newCustomer, run: (customer) => directory.add(customer) })
    events.on(CustomerCreated, refresh)
    void refresh()
  }
}
