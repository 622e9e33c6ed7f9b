import type { ReadonlySignal } from '@preact/signals-core'
import type { ComponentChildren } from 'preact'
import type { Command } from '../commands.ts'
import type { Input } from '../input.ts'

/** Runs a command in the host. Resolves to whether it succeeded; the shell shows the user any error. */
export interface RemoteCommand<Parameter = void> {
  (input: Parameter): Promise<boolean>
  /** The guard holds, and the user has the permission. */
  readonly enabled: boolean
  readonly busy: boolean
}

/** Setting `value` shows at once, and tells the host. Reading either follows it, as with a signal. */
export interface RemoteInput<T> {
  readonly name: string
  value: T
  readonly error: string | undefined
}

type Live = ReadonlySignal<unknown> | { kind: 'command' } | { kind: 'input' }
type IsModel<T> = T extends readonly unknown[]
  ? false
  : T extends object
    ? [Extract<T[keyof T], Live>] extends [never]
      ? false
      : true
    : false
/** What arrives of a signal's value: JSON, with nested view-models at any depth. */
type RemoteValue<T> = T extends Date
  ? string
  : T extends string | number | boolean
    ? T
    : IsModel<T> extends true
      ? RemoteViewModel<T>
      : T extends object
        ? { [Key in keyof T]: RemoteValue<T[Key]> }
        : T

/** A view-model as its view sees it: signals that follow the host's, inputs, and commands that run there. */
export type RemoteViewModel<Model> = {
  readonly [Key in keyof Model as Model[Key] extends Live
    ? Key
    : IsModel<Model[Key]> extends true
      ? Key
      : never]: Model[Key] extends Command<infer Parameter>
    ? RemoteCommand<Parameter>
    : Model[Key] extends Input<infer Value>
      ? RemoteInput<Value>
      : Model[Key] extends ReadonlySignal<infer Value>
        ? ReadonlySignal<RemoteValue<Value>>
        : RemoteViewModel<Model[Key]>
}

/**
 * @example
 * export function CounterView({ model }: ViewProps<CounterViewModel>) {
 *   return <Button command={model.add}>Pressed {model.count} times</Button>
 * }
 */
export interface ViewProps<Model> {
  readonly model: RemoteViewModel<Model>
}

/** A view in any other framework. Export it in a component's place. What `mount` returns is called to take it down. */
export interface MountedView<Model> {
  mount(element: HTMLElement, context: ViewProps<Model>): (() => void) | undefined
}

export interface Renderer<Item = unknown> {
  accepts(item: Item): boolean
  draw(props: { readonly item: Item }): ComponentChildren
}

/**
 * @example
 * export const Created = defineRenderer<Happening>({ accepts: ({ type }) => type === 'a.made', draw: () => 'Made.' })
 */
export function defineRenderer<Item>(renderer: Renderer<Item>): Renderer<Item> {
  return renderer
}
