import type { ComponentChildren, JSX } from 'preact'
import { useLayoutEffect, useMemo, useState } from 'preact/hooks'

export interface Column<Row> {
  readonly title: string
  /** What the column sorts by, and shows unless there is a `cell`. Without it, the column does not sort. */
  readonly value?: (row: Row) => string | number
  readonly cell?: (row: Row) => ComponentChildren
  /** In pixels. Columns without one share the rest. */
  readonly width?: number
}

export interface GridProps<Row> {
  /** Names the grid for a screen reader. */
  readonly label: string
  readonly rows: readonly Row[]
  readonly columns: readonly Column<Row>[]
  readonly keyOf: (row: Row) => string | number
  /** Shown in place of the grid when there are no rows. */
  readonly empty?: ComponentChildren
}

const ROW_HEIGHT = 42
const SPARE_ROWS = 10
const NARROWEST_COLUMN = 140
const collator = new Intl.Collator(undefined, { numeric: true, sensitivity: 'base' })

/** A sortable table of one-line rows. It draws only those in sight, so it stays smooth however many there are. */
export function Grid<Row>({ label, rows, columns, keyOf, empty }: GridProps<Row>): JSX.Element {
  const [sort, setSort] = useState<{ title: string; sign: number }>()
  const [top, setTop] = useState(0)
  const sorted = useMemo(() => {
    const value = columns.find(({ title }) => title === sort?.title)?.value
    return sort && value ? rows.toSorted((a, b) => sort.sign * compare(value(a), value(b))) : rows
  }, [rows, sort])
  const hidden = rows.length === 0 && Boolean(empty)
  // It comes back as a new element, scrolled to the top.
  useLayoutEffect(() => setTop(0), [hidden])
  if (hidden) return <>{empty}</>

  const count = Math.ceil(innerHeight / ROW_HEIGHT) + 2 * SPARE_ROWS
  const first = Math.max(0, Math.min(top - SPARE_ROWS, rows.length - count))
  const shown = sorted.slice(first, first + count)
  const spacer = (length: number) => length > 0 && <tr aria-hidden style={{ height: `${length * ROW_HEIGHT}px` }} />
  const minWidth = `${columns.reduce((sum, { width = NARROWEST_COLUMN }) => sum + width, 0)}px`
  return (
    <section
      class="grid"
      aria-label={label}
      // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must be able to reach it
      tabIndex={0}
      onScroll={({ currentTarget }) => setTop(Math.floor(currentTarget.scrollTop / ROW_HEIGHT))}
    >
      <table aria-rowcount={rows.length + 1} style={{ minWidth }}>
        <thead>
          <tr>
            {columns.map(({ title, value, width }) => {
              const sign = sort?.title === title ? sort.sign : 0
              return (
                <th
                  key={title}
                  scope="col"
                  style={width ? { width: `${width}px` } : undefined}
                  aria-sort={sign ? (sign > 0 ? 'ascending' : 'descending') : undefined}
                >
                  {value ? (
                    <button
                      type="button"
                      onClick={() => setSort(sign < 0 ? undefined : { title, sign: sign ? -1 : 1 })}
                    >
                      {title}
                    </button>
                  ) : (
                    title
                  )}
                </th>
              )
            })}
          </tr>
        </thead>
        <tbody>
          {spacer(first)}
          {shown.map((row, index) => (
            <tr key={keyOf(row)} aria-rowindex={first + index + 2} style={{ height: `${ROW_HEIGHT}px` }}>
              {columns.map(({ title, value, cell }) => (
                <td key={title} title={cell ? undefined : String(value?.(row))}>
                  {cell ? cell(row) : value?.(row)}
                </td>
              ))}
            </tr>
          ))}
          {spacer(rows.length - first - shown.length)}
        </tbody>
      </table>
    </section>
  )
}

function compare(a: string | number, b: string | number): number {
  return typeof a === 'number' && typeof b === 'number' ? a - b : collator.compare(String(a), String(b))
}
