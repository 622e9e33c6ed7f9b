import { type Command, command, type Input, input, type Signal, signal, type ViewContext } from 'mortise/plugin-sdk'
import * as z from 'zod/mini'
import { Greeter } from './api.ts'

/** Lives in the host. `GreetingView` is paired with it by name. */
export class GreetingViewModel {
  readonly name: Input<string> = input('', z.string().check(z.trim(), z.minLength(1, 'Give a name.')))
  readonly greeting: Signal<string> = signal('')
  readonly greet: Command

  constructor({ services }: ViewContext) {
    this.greet = command({
      validates: [this.name],
      run: () => {
        this.greeting.value = services.get(Greeter).greet(this.name.value)
      },
    })
  }
}
