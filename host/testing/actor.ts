import type { InjectOptions, LightMyRequestResponse } from 'fastify'
import type { Notice } from '../../plugin-sdk/index.ts'
import type { RemoteViewModel } from '../../plugin-sdk/ui/view-props.ts'
import { ADMINISTRATOR_ROLE, type Caller } from '../accounts/access.ts'
import { digestOf, newSecret } from '../accounts/secrets.ts'
import type { AssembledHost } from '../create-host.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { deferred } from '../runtime/within.ts'
import type { RemoteView } from '../shell/client/remote-view.ts'
import { ShellClient } from '../shell/client/shell-client.ts'
import type { ShellSession } from '../shell/shell-session.ts'
import { parseAddress } from '../views/screens.ts'

export interface TestUser {
  readonly name: string
  /** Without them, the user has none. */
  readonly permissions?: readonly string[]
  readonly administrator?: boolean
}

/** An open view, without a browser. */
export interface TestView<Model> {
  /** What a view would be given. A command resolves after the state that it left has arrived. */
  readonly model: RemoteViewModel<Model>
  /** What the view-model has set with `setTitle` and `remember`. */
  readonly title: string | undefined
  readonly params: object | undefined
  readonly closed: boolean
  close(): void
}

/** A signed-in user with one browser tab. A confirmation is declined, unless the host was given `dialogs`. */
export interface Actor {
  inject(request: string | InjectOptions): Promise<LightMyRequestResponse>
  /** Opens `<plugin id>.<view id>`. Rejects if the view cannot be shown. */
  open<Model>(view: string, params?: object): Promise<TestView<Model>>
  /** Runs the menu command `<plugin id>.<command id>`, and resolves to whether it succeeded. */
  menu(command: string): Promise<boolean>
  /** The next dialog that a view-model shows this user. */
  nextDialog<Model>(): Promise<TestView<Model>>
  /** What this user has been told, commands' errors included. */
  readonly notices: readonly Notice[]
}

type View = RemoteView<undefined>

const BY = '(test)'
const copy = <T>(message: T): T => JSON.parse(JSON.stringify(message))

/** Makes a real account, and connects it as the shell would. `run` puts work under the leak watch. */
export async function createActor(
  { host, accounts, shell }: AssembledHost,
  { name, permissions = [], administrator }: TestUser,
  run: <T>(work: () => T) => T,
): Promise<Actor & { leave(): void }> {
  const role = administrator
    ? ADMINISTRATOR_ROLE
    : `test-${digestOf(name)
        .slice(0, 12)
        .toLowerCase()
        .replace(/[^a-z0-9]/g, '0')}`
  if (!administrator) await accounts.roles.save({ name: role, description: '', permissions }, BY)
  await accounts.users.add({ name, password: newSecret(), roles: [role] }, BY)
  const { token } = await accounts.tokens.create({ user: name, name: 'test' }, BY)
  const caller = (await accounts.callers.find(digestOf(token))) as Caller

  const notices: Notice[] = []
  const opened: View[] = []
  const dialogs: View[] = []
  let arrival = deferred()
  const client: ShellClient<undefined> = new ShellClient({
    load: async () => undefined,
    onError: ({ message }) => notices.push({ message, tone: 'error' }),
    onMessage(message) {
      if (message.type === 'notice') notices.push(message.notice)
      if (message.type === 'confirm') client.send({ type: 'answer', call: message.call, yes: false })
      if (message.type !== 'dialog') return
      dialogs.push(client.open(message.target, message.call))
      arrival.resolve()
      arrival = deferred()
    },
  })
  let session: ShellSession | undefined
  const connect = () => {
    if (session) return
    session = run(() => shell.connect(caller, (message) => queueMicrotask(() => client.receive(copy(message)))))
    client.connect((message) => queueMicrotask(() => run(() => session?.receive(copy(message)))))
  }

  const present = async <Model>(view: View): Promise<TestView<Model>> => {
    if (!(await view.whenOpen())) {
      const phase = view.phase.peek()
      const { plugin, view: id } = view.target
      view.close()
      if (phase.is === 'failed')
        throw new MortiseError(phase.error.code ?? 'VIEW_FAILED', phase.error.message, phase.error.hint ?? '')
      throw new MortiseError(
        'VIEW_UNKNOWN',
        `${name} is offered no view ${plugin}.${id}`,
        "Check its id, and the user's permissions.",
      )
    }
    const self = () => view.model.selfOf(view.model.root)
    return {
      model: view.model.root as RemoteViewModel<Model>,
      get title() {
        return self()?.title
      },
      get params() {
        return self()?.params
      },
      get closed() {
        return view.phase.peek().is === 'closed'
      },
      close() {
        if (view.dialog !== undefined) client.send({ type: 'answer', call: view.dialog, yes: false })
        view.close()
      },
    }
  }

  return {
    notices,
    inject(request) {
      const options = typeof request === 'string' ? { url: request } : request
      return run(() => host.inject({ ...options, headers: { authorization: `Bearer ${token}`, ...options.headers } }))
    },
    open(address, params) {
      connect()
      opened.push(client.open(parseAddress(address, params)))
      return present(opened.at(-1) as View)
    },
    menu(address) {
      connect()
      const { plugin, view: id } = parseAddress(address, undefined)
      return client.runMenu(
        plugin,
        id,
        opened.findLast(({ target, phase }) => target.plugin === plugin && phase.peek().is !== 'closed'),
      )
    },
    async nextDialog() {
      while (dialogs.length === 0) await arrival.promise
      return present(dialogs.shift() as View)
    },
    leave() {
      session?.close()
      client.disconnect()
      for (const view of [...opened, ...dialogs]) view.close()
    },
  }
}
