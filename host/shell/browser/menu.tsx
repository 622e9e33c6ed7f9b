import type { ComponentChildren, JSX } from 'preact'
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks'
import { Icon } from './icons.tsx'

export interface Choice {
  readonly title: string
  /** Where it belongs, shown in the palette. */
  readonly group?: string
  readonly shortcut?: string
  run(): void
}

export function Keys({ shortcut }: { shortcut: string | undefined }): JSX.Element | null {
  return shortcut ? (
    <kbd>{shortcut.replaceAll('$mod', /Mac|iP/.test(navigator.platform) ? '⌘' : 'Ctrl').replace(/Key(?=\w)/g, '')}</kbd>
  ) : null
}

/** A button with a drop-down menu, worked by arrows, Home, End and Escape. */
export function Menu({ choices, children }: { choices: readonly Choice[]; children: ComponentChildren }): JSX.Element {
  const [open, setOpen] = useState(false)
  const root = useRef<HTMLDivElement>(null)
  const id = useId()
  const buttons = () => [...(root.current?.querySelectorAll('button') ?? [])]
  useLayoutEffect(() => void (open && buttons()[1]?.focus()), [open])
  const close = () => {
    buttons()[0]?.focus()
    setOpen(false)
  }
  const onKeyDown = (event: KeyboardEvent) => {
    const items = buttons().slice(1)
    const at = items.indexOf(event.target as HTMLButtonElement)
    const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: -1 }[event.key]
    if (event.key === 'Escape' && open) close()
    else if (to === undefined) return
    else if (open) items.at(to % items.length)?.focus()
    else setOpen(true)
    event.preventDefault()
  }
  const onFocusOut = ({ relatedTarget }: FocusEvent) => root.current?.contains(relatedTarget as Node) || setOpen(false)
  return (
    // biome-ignore lint/a11y/noStaticElementInteractions: it only hears the keys of the buttons in it
    <div class="dropdown" ref={root} onKeyDown={onKeyDown} onFocusOut={onFocusOut}>
      <button type="button" id={id} aria-haspopup="menu" aria-expanded={open} onClick={() => setOpen(!open)}>
        {children}
        <Icon name="down" />
      </button>
      {open && (
        // Safari does not focus a button that is clicked, so the menu would close before the click.
        <div role="menu" aria-labelledby={id} onMouseDown={(event) => event.preventDefault()}>
          {choices.map(({ title, shortcut, run }) => (
            <button key={title} type="button" role="menuitem" tabIndex={-1} onClick={() => [close(), run()]}>
              {title}
              <Keys shortcut={shortcut} />
            </button>
          ))}
        </div>
      )}
    </div>
  )
}
