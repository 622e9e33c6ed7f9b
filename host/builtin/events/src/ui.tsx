import { Empty, Field, Grid, type ViewProps } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import type { Flow, MapViewModel, TraceViewModel } from './index.ts'
import './ui.css'

interface Traced {
  id: number
  at: string
  type: string
  source: string
  cause?: { id: number; type: string }
  suppressedBy?: string
  handlers: { plugin: string; ms: number | null; error?: string }[]
  payload?: unknown
}

const KEPT = 200
const DRAW_MS = 150
const TYPING_MS = 300

/** The latest events, newest first. A busy host's are gathered, and drawn a few times a second. */
function useTrace(query: string | undefined): { events: Traced[]; live: boolean; clear(): void } {
  const [events, setEvents] = useState<Traced[]>([])
  const [live, setLive] = useState(false)
  useEffect(() => {
    if (!query) return
    let source: EventSource | undefined
    const arrived: Traced[] = []
    const opening = setTimeout(() => {
      source = new EventSource(`/api/events/trace?${query}`)
      source.onmessage = ({ data }) => arrived.push(JSON.parse(data)) > KEPT && arrived.shift()
      source.onopen = () => setLive(true)
      source.onerror = () => setLive(false)
    }, TYPING_MS)
    const drawing = setInterval(() => {
      const fresh = arrived.splice(0).sort((a, b) => b.id - a.id)
      if (fresh.length > 0) setEvents((older) => [...fresh, ...older].slice(0, KEPT))
    }, DRAW_MS)
    return () => {
      clearTimeout(opening)
      clearInterval(drawing)
      source?.close()
      setLive(false)
    }
  }, [query])
  return { events, live, clear: () => setEvents([]) }
}

export function TraceView({ model }: ViewProps<TraceViewModel>): JSX.Element {
  const [paused, setPaused] = useState(false)
  const query = new URLSearchParams({ events: model.pattern.value.trim(), payloads: String(model.payloads.value) })
  const { events, live, clear } = useTrace(paused || model.pattern.error ? undefined : String(query))
  return (
    <div class="stack">
      <div class="row tools">
        <Field input={model.pattern} label="Events to follow" />
        <button type="button" onClick={() => setPaused(!paused)}>
          {paused ? 'Resume' : 'Pause'}
        </button>
        <button type="button" onClick={clear}>
          Clear
        </button>
        <Field input={model.payloads} label="Show payloads" />
        <span class={live ? 'badge good' : 'badge'} role="status">
          {live ? 'following' : 'not following'}
        </span>
      </div>
      {events.length === 0 ? (
        <Empty title="No events yet">They show here as they are published, with their handlers and causes.</Empty>
      ) : (
        <ol class="card trace">
          {events.map((event) => (
            <TracedEvent key={`${event.at} ${event.id}`} {...event} />
          ))}
        </ol>
      )}
    </div>
  )
}

function TracedEvent({ id, at, type, source, cause, suppressedBy, handlers, payload }: Traced) {
  return (
    <li>
      <div class="row">
        <code class="quiet">
          {new Date(at).toLocaleTimeString()} #{id}
        </code>
        <strong>{type}</strong>
        <span class="quiet">
          from {source}
          {cause && `, caused by #${cause.id} ${cause.type}`}
        </span>
        {suppressedBy && <span class="badge warn">suppressed by {suppressedBy}</span>}
        {handlers.slice(0, 20).map(({ plugin, ms, error }, index) => (
          <span key={index} class={error ? 'badge bad' : 'badge'}>
            {plugin} {ms === null ? 'still running' : `${ms.toFixed(2)} ms`}
          </span>
        ))}
        {handlers.length > 20 && <span class="quiet">and {handlers.length - 20} more</span>}
      </div>
      {handlers.map(
        ({ plugin, error }, index) =>
          error && (
            <p key={index} class="invalid">
              {plugin} failed: {error}
            </p>
          ),
      )}
      {payload !== undefined && <pre class="quiet">{JSON.stringify(payload)}</pre>}
    </li>
  )
}

export function MapView({ model }: ViewProps<MapViewModel>): JSX.Element {
  const column = (title: string, key: Exclude<keyof Flow, 'type'>) => ({
    title,
    value: (flow: Flow) => flow[key].join(', '),
    cell: (flow: Flow) =>
      flow[key].map((id) => (
        <span key={id} class="badge chip">
          {id}
        </span>
      )),
  })
  return (
    <div class="stack">
      <p class="quiet">A publisher shows once it has published the event.</p>
      <Grid
        label="Who publishes and who listens"
        rows={model.flows.value}
        keyOf={({ type }) => type}
        columns={[
          column('Published by', 'publishers'),
          { title: 'Event or request', value: ({ type }) => type },
          column('Heard by', 'listeners'),
          column('Answered by', 'responders'),
        ]}
      />
    </div>
  )
}
