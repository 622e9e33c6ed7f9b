import { type Command, command, type Input, input, type Signal, signal, type ViewContext } from 'mortise/plugin-sdk'
import { type Customer, CustomerCreated, type CustomerDirectory, Directory } from './api.ts'
import { NewCustomerViewModel } from './new-customer-view-model.ts'

export class CustomerListViewModel {
  readonly customers: Signal<Customer[]> = signal([])
  readonly search: Input<string> = input('')
  readonly add: Command = command({
    title: 'New customer',
    access: 'customers.edit',
    run: (_input, { dialogs }) => dialogs.show(NewCustomerViewModel, { once: true }),
  })
  readonly #directory: CustomerDirectory

  constructor({ services, events }: ViewContext) {
    this.#directory = services.get(Directory)
    // Fifty new rows at once cost one query, and only those rows are sent.
    events.on(CustomerCreated, () => this.load(), { coalesce: 20 })
  }

  async load(): Promise<void> {
    this.customers.value = await this.#directory.list()
  }
}
