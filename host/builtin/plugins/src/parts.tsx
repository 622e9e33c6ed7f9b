import { Empty, Grid } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import type { Change, Problem } from './records.ts'

export const TONES: Record<string, string> = {
  active: 'good',
  done: 'good',
  blocked: 'bad',
  failed: 'bad',
  refused: 'bad',
  missing: 'bad',
}

export function addressOf(id: string): string {
  return `/views/host.plugins/plugin?id=${encodeURIComponent(id)}`
}

export function Badge({ state }: { state: string }): JSX.Element {
  return <span class={`badge ${TONES[state] ?? ''}`}>{state}</span>
}

export function Problems({ problems }: { problems: readonly Problem[] }): JSX.Element {
  return (
    <>
      {problems.map(({ severity, message, hint, code, file, line, stack }) => (
        <div key={`${file} ${line} ${message}`} class={`problem ${severity}`}>
          <p>{message}</p>
          <p class="quiet">{hint}</p>
          <code class="quiet">
            {code} {[file, line].filter(Boolean).join(':')}
          </code>
          {stack && (
            <details>
              <summary>Stack</summary>
              <pre>{stack}</pre>
            </details>
          )}
        </div>
      ))}
    </>
  )
}

export function Changes({ changes }: { changes: readonly Change[] }): JSX.Element {
  return (
    <Grid
      label="History"
      rows={changes.map((change, index) => ({ ...change, index }))}
      keyOf={({ index }) => index}
      empty={<Empty title="Nothing has changed yet" />}
      columns={[
        { title: 'When', width: 200, value: ({ at }) => at, cell: ({ at }) => new Date(at).toLocaleString() },
        { title: 'Plugin', width: 130, value: ({ plugin }) => plugin },
        {
          title: 'Change',
          width: 200,
          value: ({ action, from, to }) => `${action} ${[...new Set([from, to])].filter(Boolean).join(' → ')}`,
        },
        {
          title: 'Outcome',
          width: 100,
          value: ({ outcome }) => outcome,
          cell: ({ outcome }) => <Badge state={outcome} />,
        },
        { title: 'Detail', value: ({ by, reason }) => [by && `by ${by}`, reason].filter(Boolean).join(': ') },
      ]}
    />
  )
}
