import { type ComponentChildren, type ComponentType, type Context, createContext, type JSX } from 'preact'
import { useContext } from 'preact/hooks'

export interface NestedProps {
  /** A nested view-model. */
  readonly model: object
}

export interface RenderProps {
  readonly point: string
  readonly item: unknown
  /** Shown if no plugin can draw the item. */
  readonly children?: ComponentChildren
}

/** What the shell gives each view that it shows. */
export interface Slots {
  readonly Nested: ComponentType<NestedProps>
  readonly Render: ComponentType<RenderProps>
}

export const SlotsContext: Context<Slots> = createContext({} as Slots)

/** Shows the view that is paired with a nested view-model. */
export function Nested(props: NestedProps): JSX.Element {
  const slots = useContext(SlotsContext)
  return <slots.Nested {...props} />
}

/** Has the first plugin that can draw the item do so. */
export function Render(props: RenderProps): JSX.Element {
  const slots = useContext(SlotsContext)
  return <slots.Render {...props} />
}
