import type { ReadonlySignal } from '@preact/signals-core'
import type { Command } from '../views.ts'

/** Runs a command in the host. Resolves to whether it succeeded; the shell shows the user any error. */
export type RemoteCommand<Input> = (input: Input) => Promise<boolean>

/** A view-model as its view sees it: signals that follow the host's, and commands that run there. */
export type RemoteViewModel<Model> = {
  readonly [Key in keyof Model as Model[Key] extends ReadonlySignal<unknown> | { kind: 'command' }
    ? Key
    : never]: Model[Key] extends Command<infer Input>
    ? RemoteCommand<Input>
    : Model[Key] extends ReadonlySignal<infer Value>
      ? ReadonlySignal<Value>
      : never
}

/**
 * @example
 * export function CounterView({ model }: ViewProps<CounterViewModel>) {
 *   return <button onClick={() => model.add()}>{model.count}</button>
 * }
 */
export interface ViewProps<Model> {
  readonly model: RemoteViewModel<Model>
}
