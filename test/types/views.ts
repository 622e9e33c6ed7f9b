import { type Command, defineEvent, type MenuContext, type Signal, type ViewContext } from 'mortise/plugin-sdk'
import type { RemoteCommand, ViewProps } from 'mortise/plugin-sdk/ui'
import { expectTypeOf } from 'vitest'
import { z } from 'zod'

declare const view: ViewContext
declare const menu: MenuContext
const Cleared = defineEvent('a.cleared')
const Picked = defineEvent('a.picked', z.number())

view.broadcast(Cleared)
menu.send(Cleared)
view.broadcast(Picked, 1)
// @ts-expect-error: this event has a payload
view.broadcast(Picked)
// @ts-expect-error: its payload is a number
menu.send(Picked, 'one')

declare const props: ViewProps<{ group: Signal<{ made: Date; cards: { remove: Command }[] }> }>
expectTypeOf(props.model.group.value.made).toEqualTypeOf<string>()
expectTypeOf(props.model.group.value.cards[0]?.remove).toEqualTypeOf<RemoteCommand | undefined>()
