import type { Command, ReadonlySignal, ViewContext, ViewModelSource } from '../../plugin-sdk/index.ts'
import { type Caller, refusalFor } from '../accounts/access.ts'
import type { EventsCapability } from '../events/events.ts'
import { invalidArgument, requireFunction } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { PluginScope } from '../runtime/capability.ts'
import { CleanupStack } from '../runtime/cleanup-stack.ts'
import { isThenable } from '../runtime/within.ts'
import type { ServicesCapability } from '../services/services.ts'

export interface ViewDependencies {
  readonly services: ServicesCapability
  readonly events: EventsCapability
}

/** One view-model, made for one open view. */
export class OpenView {
  readonly #plugin: PluginScope
  readonly #user: Caller
  readonly #cleanup: CleanupStack
  readonly #commands = new Map<string, Command<unknown>>()
  readonly #running = new Set<Promise<unknown>>()
  #changed: Record<string, unknown> = {}
  #onChange: (() => void) | undefined
  #closed = false

  constructor(plugin: PluginScope, source: ViewModelSource, user: Caller, { services, events }: ViewDependencies) {
    this.#plugin = plugin
    this.#user = user
    const cleanup = new CleanupStack(plugin.cleanup.policy)
    this.#cleanup = cleanup
    const scope = services.createScope(plugin, cleanup, { user })
    const context: ViewContext = {
      user,
      services: scope.services,
      events: events.scoped(plugin, cleanup, { user }),
      onDispose: (dispose) =>
        cleanup.add({ what: "a view-model's onDispose", dispose: requireFunction(dispose, 'onDispose') }),
    }
    try {
      const model = scope.build(() => construct(source, context))
      for (const [name, member] of Object.entries(model)) this.#expose(name, member)
    } catch (thrown) {
      this.close()
      throw thrown
    }
  }

  get commands(): string[] {
    return [...this.#commands.keys()]
  }

  /** The state that has changed since the last call; the first gives all of it. `onChange` hears of the next change. */
  takeChanges(onChange: () => void): Record<string, unknown> {
    const changed = this.#changed
    this.#changed = {}
    this.#onChange = this.#closed ? undefined : onChange
    return changed
  }

  async run(name: string, input: unknown): Promise<void> {
    const command = this.#closed ? undefined : this.#commands.get(name)
    if (!command)
      throw new MortiseError('COMMAND_UNKNOWN', `this view has no command "${name}"`, 'Open the view again.')
    const refusal = refusalFor(this.#user, command.access)
    if (refusal) throw refusal
    const running = runCommand(command, input)
    this.#running.add(running)
    await running.finally(() => this.#running.delete(running))
  }

  /** Disposes the view-model once its commands have finished. The plugin waits for that. */
  close(): void {
    if (this.#closed) return
    this.#closed = true
    this.#onChange = undefined
    this.#plugin.enter()
    void Promise.allSettled(this.#running)
      .then(() => this.#cleanup.dispose())
      .then(() => this.#plugin.leave())
  }

  #expose(name: string, member: unknown): void {
    if (isCommand(member)) this.#commands.set(name, member)
    if (!isSignal(member)) return
    const unsubscribe = member.subscribe((value) => {
      this.#changed[name] = value ?? null
      const notify = this.#onChange
      this.#onChange = undefined
      notify?.()
    })
    this.#cleanup.addStep(async () => unsubscribe())
  }
}

async function runCommand(command: Command<unknown>, input: unknown): Promise<unknown> {
  const checked = await command.input?.['~standard'].validate(input)
  if (checked?.issues)
    throw new MortiseError('INPUT_INVALID', checked.issues.map(({ message }) => message).join('; '), '')
  return command.run(checked?.value)
}

function construct(source: ViewModelSource, context: ViewContext): object {
  const model: unknown = source.prototype
    ? Reflect.construct(source, [context])
    : Reflect.apply(source, undefined, [context])
  if (typeof model === 'object' && model !== null && !isThenable(model)) return model
  throw invalidArgument('a view', 'its view-model to be an object, made without await', model)
}

/** Each plugin bundles its own copy of the signals library, so they are known by their brand. */
function isSignal(member: unknown): member is ReadonlySignal<unknown> {
  return Reflect.get(Object(member), 'brand') === Symbol.for('preact-signals')
}

function isCommand(member: unknown): member is Command<unknown> {
  return Reflect.get(Object(member), 'kind') === 'command' && typeof Reflect.get(Object(member), 'run') === 'function'
}
