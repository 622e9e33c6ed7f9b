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
import { choices, pathOf, requiredText } from './fields.ts'

export interface Role {
  name: string
  description: string
  permissions: string[]
}

const listRoles = async (api: HostApi) => (await api.call<{ roles: Role[] }>('GET', '/api/roles')).roles

export class RolesViewModel {
  readonly roles: Signal<Role[]> = signal([])
  readonly add: Command = command({ title: 'Add role', run: (_input, { dialogs }) => dialogs.show(RoleFormViewModel) })
  readonly edit: Command<string> = command({
    input: z.string(),
    run: (name, { dialogs }) => dialogs.show(RoleFormViewModel, { name }),
  })
  readonly remove: Command<string> = command({
    input: z.string(),
    run: async (name, { dialogs }) => {
      const message = 'Those who have it lose its permissions at once.'
      if (await dialogs.confirm({ title: `Delete the role ${name}?`, message, action: 'Delete', danger: true }))
        await this.#api.call('DELETE', pathOf('roles', name))
    },
  })
  readonly #api: HostApi

  constructor({ services }: ViewContext) {
    this.#api = services.get(HostApi)
    this.#api.onChange(() => this.load())
  }

  async load(): Promise<void> {
    this.roles.value = await listRoles(this.#api)
  }
}

export class RoleFormViewModel {
  readonly isNew: Signal<boolean>
  readonly name: Input<string>
  readonly description: Input<string> = input('')
  readonly permissions: Input<string[]> = choices()
  readonly known: Signal<{ value: string; label: string }[]> = signal([])
  readonly save: Command
  readonly #api: HostApi

  constructor({ services, params: { name }, setTitle, close }: ViewContext<{ name?: string }>) {
    this.#api = services.get(HostApi)
    this.isNew = signal(name === undefined)
    this.name = requiredText(name ?? '', 'Give a name.')
    if (name !== undefined) setTitle(`Edit the role ${name}`)
    this.save = command({
      validates: [this.name],
      run: async () => {
        // Saving replaces a role of that name, which is not what adding one means.
        if (name === undefined && (await this.#find())) this.name.error = 'There is already such a role.'
        if (this.name.error) return
        const role = { description: this.description.value, permissions: this.permissions.value }
        await this.#api.call('PUT', pathOf('roles', name ?? this.name.value), role)
        close()
      },
    })
  }

  async load(): Promise<void> {
    const { permissions: declared } = await this.#api.call<{ permissions: { id: string; description: string }[] }>(
      'GET',
      '/api/permissions',
    )
    const { description = '', permissions = [] } = (await this.#find()) ?? {}
    const labels = new Map(permissions.map((id) => [id, 'No installed plugin declares it.']))
    for (const { id, description } of declared) labels.set(id, description)
    this.known.value = [...labels].sort().map(([value, label]) => ({ value, label: `${value}: ${label}` }))
    this.description.value = description
    this.permissions.value = permissions
  }

  async #find(): Promise<Role | undefined> {
    return (await listRoles(this.#api)).find(({ name }) => name === this.name.value.toLowerCase())
  }
}
