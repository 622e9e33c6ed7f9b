import { type ComponentChildren, type JSX, render } from 'preact'
import { useErrorBoundary, useLayoutEffect, useRef } from 'preact/hooks'
import { type Slots, SlotsContext } from '../../../../plugin-sdk/ui/slots.tsx'
import type { ShownError } from '../../../views/protocol.ts'
import { type PluginCode, sheetOf } from './plugin-code.ts'
import { noteTyping } from './typing.ts'

/** The kit's rules, which the build puts here as text so that each enclosure can adopt them. */
declare const KIT_CSS: string
const KIT = sheetOf(KIT_CSS)

export interface EnclosureProps {
  readonly code: PluginCode
  readonly slots: Slots
  readonly children: ComponentChildren
  /** Told when the plugin's code has been drawn for the first time. */
  onDrawn?(root: ShadowRoot): void
}

/** A plugin's place in the page. Its styles stay inside, other plugins' stay outside, and a crash shows only here. */
export function Enclosure({ code, slots, children, onDrawn }: EnclosureProps): JSX.Element {
  const element = useRef<HTMLDivElement>(null)
  const drawn = useRef<PluginCode | undefined>(undefined)
  useLayoutEffect(() => {
    const host = element.current as HTMLDivElement
    const root = host.shadowRoot ?? host.attachShadow({ mode: 'open' })
    const before = drawn.current
    const restore = before && before !== code ? noteTyping(root) : undefined
    if (before !== code) root.adoptedStyleSheets = [KIT, ...code.sheets]
    drawn.current = code
    render(
      <SlotsContext.Provider value={slots}>
        <Boundary key={code.url}>{children}</Boundary>
      </SlotsContext.Provider>,
      root,
    )
    restore?.()
    if (!before) onDrawn?.(root)
  })
  useLayoutEffect(() => {
    const root = element.current?.shadowRoot
    return () => root && render(null, root)
  }, [])
  return <div ref={element} class="enclosure" />
}

export function Boundary({ children }: { children: ComponentChildren }): ComponentChildren {
  const [crash, retry] = useErrorBoundary()
  return crash ? <Failure error={{ message: String(crash.message ?? crash) }} retry={retry} /> : children
}

export function Failure({ error, retry }: { error: ShownError; retry?: () => void }): JSX.Element {
  return (
    <div class="problem error" role="alert">
      <p>
        <strong>This cannot be shown:</strong> {error.message}
      </p>
      {error.hint && <p class="quiet">{error.hint}</p>}
      {retry && (
        <button type="button" onClick={retry}>
          Try again
        </button>
      )}
    </div>
  )
}
