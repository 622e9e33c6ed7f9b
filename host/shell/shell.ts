import type { WebSocket } from 'ws'
import { ADMINISTER, type Caller } from '../accounts/access.ts'
import type { Build } from '../builds/build.ts'
import type { Footing, HostData } from '../host-data.ts'
import type { PluginSide } from '../host-plugins.ts'
import { receiveJson, sendOrDrop } from '../http/socket-messages.ts'
import { isError, type Problem } from '../problems/problem.ts'
import type { SecretMask } from '../settings/secret-mask.ts'
import type { HostMessage, Overview } from '../views/protocol.ts'
import type { Shelf } from '../views/shelf.ts'
import { browserMessage } from './browser-messages.ts'
import { BuiltIns } from './built-ins.ts'
import { type SessionDependencies, ShellSession } from './shell-session.ts'

export type ShellInputs = Footing & Pick<HostData, 'accounts'> & PluginSide & { readonly mask: SecretMask }

const MOST_TROUBLES = 20
/** Room for several large grids that open at once. */
const MOST_UNSENT_BYTES = 32 * 1024 * 1024

/** The host's side of the browser application. */
export class Shell implements SessionDependencies {
  readonly #use: ShellInputs
  readonly #builtIns: BuiltIns
  #buildProblems: readonly Problem[] | undefined

  constructor(inputs: ShellInputs) {
    this.#use = inputs
    this.#builtIns = new BuiltIns([inputs.events, inputs.services, inputs.views], inputs)
  }

  connect(user: Caller, send: (message: HostMessage) => void): ShellSession {
    return new ShellSession(user, send, this)
  }

  serve(socket: WebSocket, user: Caller): void {
    const session = this.connect(user, (message) => sendOrDrop(socket, JSON.stringify(message), MOST_UNSENT_BYTES))
    socket.on('close', () => session.close())
    receiveJson(socket, (given) => {
      const { data } = browserMessage.safeParse(given)
      if (data) session.receive(data)
      else socket.close(1008, 'not a shell message')
    })
  }

  /** For `mortise dev`: from now on every page shows these, and the plugins' own errors. */
  showBuildProblems(problems: readonly Problem[]): void {
    this.#buildProblems = problems
    this.#use.supervisor.replan()
  }

  buildOf(id: string, hash: string): Build | undefined {
    const instances = [...this.#builtIns.instances.values(), ...this.#use.supervisor.runtime.instances]
    return instances.find(({ build }) => build.id === id && build.hash === hash)?.build
  }

  async overviewFor(user: Caller): Promise<Overview | undefined> {
    await this.#builtIns.start()
    if (!this.#use.supervisor.ready) return undefined
    const { plugins = [], problems = [] } = user.can(ADMINISTER) ? this.#use.supervisor.list() : {}
    const own = plugins.flatMap(({ id, folder, problems }) =>
      problems.map((each) => ({ ...each, plugin: id ?? folder ?? undefined })),
    )
    return {
      plugins: this.#use.views.listFor(user),
      troubles: [...(this.#buildProblems ?? []), ...problems, ...own].filter(isError).slice(0, MOST_TROUBLES),
      developing: this.#buildProblems !== undefined,
    }
  }

  async withShelf<T>(id: string, use: (shelf: Shelf) => T): Promise<T> {
    const { supervisor, whenActive, views } = this.#use
    await this.#builtIns.start()
    for (;;) {
      const instance = this.#builtIns.instances.get(id) ?? supervisor.runtime.current.get(id)
      if (instance?.visible) return use(views.shelfOf(instance))
      await whenActive(id)
    }
  }

  watch(changed: () => void, rightsChanged: () => void): () => void {
    const { supervisor, views, accounts } = this.#use
    const stops = [supervisor.watch(changed), views.watch(changed), accounts.callers.watch(rightsChanged)]
    return () => {
      for (const stop of stops) stop()
    }
  }

  mask(text: string): string {
    return this.#use.mask.text(text)
  }
}
