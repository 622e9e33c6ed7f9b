import { type Command, command, type Input, input, type ViewContext } from 'mortise/plugin-sdk'
import { Directory } from './api.ts'
import { city, name } from './directory.ts'

/** As a dialog it closes after one customer. As a widget it stays for the next. */
export class NewCustomerViewModel {
  readonly name: Input<string> = input('', name)
  readonly city: Input<string> = input('', city)
  readonly save: Command

  constructor({ services, dialogs, params, close }: ViewContext<{ once?: boolean }>) {
    this.save = command({
      validates: [this.name, this.city],
      run: async () => {
        const customer = await services.get(Directory).add({ name: this.name.value, city: this.city.value })
        dialogs.notify({ message: `Added ${customer.name}.`, tone: 'success' })
        this.name.reset()
        this.city.reset()
        if (params.once) close(customer)
      },
    })
  }
}
