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
import { newPassword, pathOf, requiredText } from './fields.ts'

export interface Token {
  id: string
  name: string
  user: string
  createdAt: string
  expiresAt: string | null
}

export class PasswordViewModel {
  readonly current: Input<string> = input('', z.string().check(z.minLength(1, 'Give your current password.')))
  readonly password: Input<string> = newPassword(false)
  readonly change: Command

  constructor({ services, dialogs }: ViewContext) {
    this.change = command({
      validates: [this.current, this.password],
      run: async () => {
        await services
          .get(HostApi)
          .call('PUT', '/api/me/password', { current: this.current.value, password: this.password.value })
        this.current.reset()
        this.password.reset()
        dialogs.notify({ message: 'Your password was changed, and your other sessions have ended.', tone: 'success' })
      },
    })
  }
}

export class TokensViewModel {
  readonly tokens: Signal<Token[]> = signal([])
  readonly name: Input<string> = requiredText('', 'Say what the token is for.')
  readonly days: Input<number | null> = input(
    null,
    z.nullable(z.int('Give a number of days.').check(z.minimum(1, 'Give 1 or more.'))),
  )
  /** The secret of the token that was just made. It is never shown again. */
  readonly secret: Signal<string> = signal('')
  readonly create: Command = command({
    validates: [this.name, this.days],
    run: async () => {
      const token = { name: this.name.value, expiresInDays: this.days.value ?? undefined }
      this.secret.value = (await this.#api.call<{ token: string }>('POST', '/api/tokens', token)).token
      this.name.reset()
      await this.load()
    },
  })
  readonly revoke: Command<string> = command({
    input: z.string(),
    run: async (id, { dialogs }) => {
      const title = `Revoke ${this.tokens.value.find((token) => token.id === id)?.name}?`
      if (
        !(await dialogs.confirm({
          title,
          message: 'What uses it stops working at once.',
          action: 'Revoke',
          danger: true,
        }))
      )
        return
      await this.#api.call('DELETE', pathOf('tokens', id))
      this.secret.value = ''
    },
  })
  readonly #api: HostApi

  constructor({ services }: ViewContext) {
    this.#api = services.get(HostApi)
    this.#api.onChange(() => this.load())
  }

  async load(): Promise<void> {
    this.tokens.value = (await this.#api.call<{ tokens: Token[] }>('GET', '/api/tokens')).tokens
  }
}
