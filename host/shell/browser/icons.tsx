import type { JSX } from 'preact'

const PATHS = {
  home: 'M3 9.5 10 3.5 17 9.5V17h-4.5v-4.5h-5V17H3z',
  dashboard: 'M3 3h6v8H3zM11 3h6v4h-6zM11 9h6v8h-6zM3 13h6v4H3z',
  search: 'M13 13l4 4M14.5 8.75a5.75 5.75 0 1 1-11.5 0 5.75 5.75 0 0 1 11.5 0z',
  menu: 'M3 5h14M3 10h14M3 15h14',
  close: 'M5 5l10 10M15 5 5 15',
  down: 'm6 8 4 4 4-4',
  grip: 'M7.5 5h.01M12.5 5h.01M7.5 10h.01M12.5 10h.01M7.5 15h.01M12.5 15h.01',
}

export function Icon({ name }: { name: keyof typeof PATHS }): JSX.Element {
  return (
    <svg class={`icon ${name}`} viewBox="0 0 20 20" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  )
}

export function Logo(): JSX.Element {
  return (
    <span class="logo">
      <svg viewBox="0 0 16 16" aria-hidden="true">
        <path d="M1 2h14v12H1v-4h7V6H1z" />
      </svg>
      Mortise
    </span>
  )
}

/** A plugin's first letter, in a colour that its id decides. */
export function Mark({ id, name }: { id: string; name: string }): JSX.Element {
  const hue = [...id].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 360, 0)
  return <span class="mark" style={{ '--hue': hue }} aria-hidden="true" data-letter={[...name][0]?.toUpperCase()} />
}
