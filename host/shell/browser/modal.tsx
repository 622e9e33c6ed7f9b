import type { ComponentChildren, JSX } from 'preact'
import { useLayoutEffect, useRef } from 'preact/hooks'
import { Icon } from './icons.tsx'

export interface ModalProps {
  readonly title: string
  /** Has no heading, and closes on a click outside it. */
  readonly light?: boolean
  readonly children: ComponentChildren
  onDismiss(): void
}

/** The browser's own dialog, which keeps the focus inside and gives it back. */
export function Modal({ title, light, children, onDismiss }: ModalProps): JSX.Element {
  const element = useRef<HTMLDialogElement>(null)
  useLayoutEffect(() => {
    const dialog = element.current
    dialog?.showModal()
    return () => dialog?.close()
  }, [])
  return (
    // biome-ignore lint/a11y/useKeyWithClickEvents: Escape does the same
    <dialog
      ref={element}
      class={light ? 'light' : undefined}
      aria-label={title}
      onCancel={(event) => event.target === element.current && onDismiss()}
      onClick={(event) => light && event.target === element.current && onDismiss()}
    >
      {!light && (
        <div class="dialog-head">
          <h2>{title}</h2>
          <button type="button" class="plain" aria-label="Close" onClick={onDismiss}>
            <Icon name="close" />
          </button>
        </div>
      )}
      {children}
    </dialog>
  )
}
