import type { JSX } from 'preact'
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks'
import { tinykeys } from 'tinykeys'
import type { App } from './app.ts'
import { allChoices } from './choices.ts'
import { type Choice, Keys } from './menu.tsx'
import { Modal } from './modal.tsx'

export const PALETTE_KEYS = '$mod+K'
const MOST_SHOWN = 50

/** Binds every shortcut, and shows the palette while it is open. */
export function Palette({ app }: { app: App }): JSX.Element | null {
  const { paletteOpen } = app
  // Before the page is painted, so that a shortcut works as soon as it can be seen.
  useLayoutEffect(() => {
    const toggle: Choice = {
      title: '',
      shortcut: PALETTE_KEYS,
      run: () => Object.assign(paletteOpen, { value: !paletteOpen.value }),
    }
    // Of two with one shortcut, the first has it.
    const bindings = [toggle, ...allChoices(app)].toReversed().flatMap(({ shortcut, run }) => {
      const press = (event: KeyboardEvent) => {
        const target = event.composedPath()[0] as HTMLElement
        const typing = target.isContentEditable || /^(INPUT|TEXTAREA|SELECT)$/.test(target.tagName)
        if (app.overlays.value.length > 0 || (typing && !event.ctrlKey && !event.metaKey && !event.altKey)) return
        event.preventDefault()
        run()
      }
      // With Alt held, a Mac gives another character, so a letter is then known by its key.
      return shortcut
        ? [
            [
              shortcut
                .replaceAll('Ctrl+', 'Control+')
                .replace(/(?<=Alt\+(?:\S+\+)?)[a-z]\b/gi, (letter) => `Key${letter.toUpperCase()}`),
              press,
            ],
          ]
        : []
    })
    return tinykeys(window, Object.fromEntries(bindings))
  }, [app.plugins])
  const close = () => {
    paletteOpen.value = false
  }
  return paletteOpen.value ? (
    <Chooser title="Search views and commands" choices={allChoices(app)} close={close} />
  ) : null
}

/** A list that narrows as the user types. */
export function Chooser({
  title,
  choices,
  close,
}: {
  title: string
  choices: readonly Choice[]
  close(): void
}): JSX.Element {
  const [query, setQuery] = useState('')
  const [at, setAt] = useState(0)
  const list = useRef<HTMLDivElement>(null)
  const matching = (text: string) => {
    const words = text.toLowerCase().split(/\s+/)
    const has = (name: string) => words.every((word) => name.toLowerCase().includes(word))
    return [
      ...new Set([
        ...choices.filter((each) => has(each.title)),
        ...choices.filter((each) => has(`${each.title} ${each.group ?? ''}`)),
      ]),
    ].slice(0, MOST_SHOWN)
  }
  const found = matching(query)
  useEffect(() => void list.current?.children[at]?.scrollIntoView({ block: 'nearest' }), [at])
  const choose = (choice: Choice | undefined) => choice && [close(), choice.run()]
  const onKeyDown = (event: KeyboardEvent) => {
    const step = { ArrowDown: 1, ArrowUp: found.length - 1 }[event.key]
    if (event.key === 'Enter') choose(found[at])
    else if (step !== undefined) setAt((at + step) % found.length || 0)
    else return
    event.preventDefault()
  }
  return (
    <Modal light title={title} onDismiss={close}>
      <input
        autofocus
        role="combobox"
        aria-label={title}
        placeholder={`${title}…`}
        aria-expanded={found.length > 0}
        aria-controls="choices"
        aria-activedescendant={found[at] && `choice-${at}`}
        value={query}
        onKeyDown={onKeyDown}
        onInput={({ currentTarget }) => [setQuery(currentTarget.value), setAt(0)]}
      />
      <div id="choices" role="listbox" aria-label="Matches" hidden={found.length === 0} ref={list}>
        {found.map((choice, index) => (
          // biome-ignore lint/a11y/useKeyWithClickEvents: the keys go to the search field
          <div
            key={`${choice.group} ${choice.title}`}
            id={`choice-${index}`}
            role="option"
            tabIndex={-1}
            aria-selected={index === at}
            onClick={() => choose(choice)}
          >
            {choice.title} <span class="quiet">{choice.group !== choice.title && choice.group}</span>
            <Keys shortcut={choice.shortcut} />
          </div>
        ))}
      </div>
      {found.length === 0 && (
        <p class="quiet" role="status">
          Nothing matches.
        </p>
      )}
    </Modal>
  )
}
