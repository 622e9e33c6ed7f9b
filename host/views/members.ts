import type { Command, ReadonlySignal } from '../../plugin-sdk/index.ts'
import type { BoundInput } from '../../plugin-sdk/input.ts'
import type { MemberRecord } from './protocol.ts'

/** A property of a view-model that the browser sees. */
export type Member = { readonly node: number; readonly name: string } & (
  | { readonly kind: 'fixed'; record: MemberRecord }
  /** `record` is kept between changes, so that all viewers of a shared view-model cost one snapshot. */
  | { readonly kind: 'state'; readonly signal: ReadonlySignal<unknown>; record?: MemberRecord }
  | { readonly kind: 'input'; readonly input: BoundInput }
  | { readonly kind: 'command'; readonly command: Command<unknown>; running: number }
)

/** Each plugin bundles its own copy of the SDK, so members are known by their shape. */
export function memberFor(node: number, name: string, value: unknown): Member | undefined {
  const { brand, kind, run, write } = Object(value)
  if (brand === Symbol.for('preact-signals'))
    return { node, name, kind: 'state', signal: value as ReadonlySignal<unknown> }
  if (kind === 'input' && typeof write === 'function') return { node, name, kind, input: value as BoundInput }
  if (kind === 'command' && typeof run === 'function')
    return { node, name, kind, command: value as Command<unknown>, running: 0 }
  return undefined
}

/** The signal that changes when the member does. */
export function signalOf(member: Member): ReadonlySignal<unknown> | undefined {
  if (member.kind === 'state') return member.signal
  if (member.kind === 'input') return member.input.shown
  return member.kind === 'command' ? member.command.enabled : undefined
}
