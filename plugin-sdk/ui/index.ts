export type { RemoteCommand, RemoteViewModel, ViewProps } from './view-props.ts'
