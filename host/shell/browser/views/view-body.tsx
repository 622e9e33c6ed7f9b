import type { ComponentType, JSX } from 'preact'
import { useLayoutEffect, useMemo, useRef } from 'preact/hooks'
import { Button, Empty, type MountedView } from '../../../../plugin-sdk/ui/index.ts'
import type { NestedProps, Slots } from '../../../../plugin-sdk/ui/slots.tsx'
import type { App, View } from '../app.ts'
import { Boundary, Enclosure, type EnclosureProps, Failure } from './enclosure.tsx'
import type { PluginCode } from './plugin-code.ts'
import { RenderedItem } from './rendered-item.tsx'

export interface ViewBodyProps extends Pick<EnclosureProps, 'onDrawn'> {
  readonly app: App
  readonly view: View
}

/** A view in whatever state it is in. */
export function ViewBody({ app, view, onDrawn }: ViewBodyProps): JSX.Element | null {
  const phase = view.phase.value
  const code = phase.is === 'open' ? phase.code : undefined
  const slots = useMemo(() => code && slotsFor(app, view, code), [app, view, code])
  if (phase.is === 'failed') return <Failure error={phase.error} retry={() => view.reopen()} />
  if (phase.is === 'absent')
    return (
      <Empty title="This view is not available">
        Its plugin is not running, or your roles do not allow it. It opens here by itself when that changes.
      </Empty>
    )
  if (!code || !slots) return phase.is === 'closed' ? null : <Loading />
  return (
    <Enclosure code={code} slots={slots} onDrawn={onDrawn}>
      <slots.Nested model={view.model.root} />
    </Enclosure>
  )
}

export function Loading(): JSX.Element {
  return (
    <div class="loading" role="status" aria-label="Loading">
      <span />
      <span />
      <span />
    </div>
  )
}

/** The buttons of the view-model's commands that have a title. */
export function ViewActions({ view }: { view: View }): JSX.Element {
  const actions = view.phase.value.is === 'open' ? view.model.actions : []
  return (
    <>
      {actions.map((command) => (
        <Button key={command.record.value.title} command={command}>
          {command.record.value.title}
        </Button>
      ))}
    </>
  )
}

function slotsFor(app: App, view: View, { exports }: PluginCode): Slots {
  function Paired({ model }: NestedProps) {
    const self = view.model.selfOf(model)
    if (!self) return null
    const found = exports[self.component ?? '']
    if (typeof Reflect.get(Object(found), 'mount') === 'function')
      return <Mounted view={found as MountedView<object>} model={model} />
    if (typeof found !== 'function')
      throw new Error(
        `its ui module exports no "${self.component ?? 'view for it'}", only: ${Object.keys(exports).join(', ')}`,
      )
    const Component = found as ComponentType<NestedProps>
    return <Component model={model} />
  }
  const slots: Slots = {
    Nested: (props) => (
      <Boundary>
        <Paired {...props} />
      </Boundary>
    ),
    Render: (props) => <RenderedItem app={app} slots={slots} {...props} />,
  }
  return slots
}

function Mounted({ view, model }: { view: MountedView<object>; model: object }) {
  const element = useRef<HTMLDivElement>(null)
  useLayoutEffect(() => {
    const unmount = view.mount(element.current as HTMLDivElement, { model })
    return typeof unmount === 'function' ? unmount : undefined
  }, [view, model])
  return <div ref={element} />
}
