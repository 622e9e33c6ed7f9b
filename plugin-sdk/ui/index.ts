export { Button, Empty, Field, Form } from './controls.tsx'
export { type Column, Grid } from './grid.tsx'
export { Nested, Render } from './slots.tsx'
export {
  defineRenderer,
  type MountedView,
  type RemoteCommand,
  type RemoteInput,
  type RemoteViewModel,
  type Renderer,
  type ViewProps,
} from './view-props.ts'
