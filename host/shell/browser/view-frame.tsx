import type { ComponentType, JSX } from 'preact'
import { useEffect, useErrorBoundary, useState } from 'preact/hooks'
import type { OpenedView, ShownError, ViewSummary } from '../../views/protocol.ts'
import type { Connection } from './connection.ts'

type Shown = { View: ComponentType<{ model: object }>; model: object; stylesheet?: string } | { error: ShownError }

/** Opens a view's view-model in the host, and shows the view, or else its error. */
export function ViewFrame({ connection, view }: { connection: Connection; view: ViewSummary }): JSX.Element {
  const [shown, show] = useState<Shown>()
  const [crash] = useErrorBoundary()
  useEffect(
    () =>
      connection.open(view.plugin, view.id, {
        failed: (error) => show({ error }),
        opened: (opened, model) =>
          void load(opened).then(
            (View) => show({ View, model, stylesheet: opened.stylesheet }),
            (thrown) => show({ error: { message: String(thrown?.message) } }),
          ),
      }),
    [connection, view.plugin, view.id],
  )

  if (crash) return <ViewError view={view} error={{ message: String(crash.message ?? crash) }} />
  if (!shown) return <p class="quiet">Opening {view.title}…</p>
  if ('error' in shown) return <ViewError view={view} error={shown.error} />
  return (
    <>
      {shown.stylesheet && <link rel="stylesheet" href={shown.stylesheet} />}
      <shown.View model={shown.model} />
    </>
  )
}

async function load({ module, component }: OpenedView): Promise<ComponentType<{ model: object }>> {
  const exported = await import(module)
  if (typeof exported[component] === 'function') return exported[component]
  throw new Error(`its ui module exports no "${component}", only: ${Object.keys(exported).join(', ')}`)
}

function ViewError({ view, error }: { view: ViewSummary; error: ShownError }) {
  return (
    <div class="problem error" role="alert">
      <p>
        <strong>{view.title} cannot be shown:</strong> {error.message}
      </p>
      {error.hint && <p class="quiet">{error.hint}</p>}
    </div>
  )
}
