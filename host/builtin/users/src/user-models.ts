import {
  type Command,
  command,
  HostApi,
  type Input,
  input,
  type Signal,
  signal,
  type ViewContext,
} from 'mortise/plugin-sdk'
import * as z from 'zod/mini'
import { choices, newPassword, pathOf, requiredText } from './fields.ts'
import type { Role } from './role-models.ts'

export interface User {
  name: string
  roles: string[]
  disabled: boolean
  createdAt: string
}

export class UsersViewModel {
  readonly users: Signal<User[]> = signal([])
  readonly add: Command = command({ title: 'Add user', run: (_input, { dialogs }) => dialogs.show(UserFormViewModel) })
  readonly edit: Command<string> = command({
    input: z.string(),
    run: (name, { dialogs }) => dialogs.show(UserFormViewModel, { name }),
  })
  readonly remove: Command<string> = command({
    input: z.string(),
    run: async (name, { dialogs }) => {
      const message = 'Their sessions, tokens and dashboard go too. Disabling keeps them.'
      if (await dialogs.confirm({ title: `Delete ${name}?`, message, action: 'Delete', danger: true }))
        await this.#api.call('DELETE', pathOf('users', name))
    },
  })
  readonly #api: HostApi

  constructor({ services }: ViewContext) {
    this.#api = services.get(HostApi)
    this.#api.onChange(() => this.load())
  }

  async load(): Promise<void> {
    this.users.value = (await this.#api.call<{ users: User[] }>('GET', '/api/users')).users
  }
}

export class UserFormViewModel {
  readonly isNew: Signal<boolean>
  readonly name: Input<string>
  readonly password: Input<string>
  readonly roles: Input<string[]> = choices()
  readonly disabled: Input<boolean> = input(false)
  readonly knownRoles: Signal<string[]> = signal([])
  readonly save: Command
  readonly #api: HostApi

  constructor({ services, params: { name }, setTitle, close }: ViewContext<{ name?: string }>) {
    this.#api = services.get(HostApi)
    this.isNew = signal(name === undefined)
    this.name = requiredText(name ?? '', 'Give a name.')
    this.password = newPassword(name !== undefined)
    if (name !== undefined) setTitle(`Edit ${name}`)
    this.save = command({
      validates: [this.name, this.password],
      run: async () => {
        const common = { password: this.password.value || undefined, roles: this.roles.value }
        if (name === undefined) await this.#api.call('POST', '/api/users', { ...common, name: this.name.value })
        else await this.#api.call('PATCH', pathOf('users', name), { ...common, disabled: this.disabled.value })
        close()
      },
    })
  }

  async load(): Promise<void> {
    this.knownRoles.value = (await this.#api.call<{ roles: Role[] }>('GET', '/api/roles')).roles.map(({ name }) => name)
    const user = (await this.#api.call<{ users: User[] }>('GET', '/api/users')).users.find(
      ({ name }) => name === this.name.value,
    )
    this.roles.value = user?.roles ?? []
    this.disabled.value = user?.disabled ?? false
  }
}
