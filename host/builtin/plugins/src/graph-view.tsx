import { Graph, layout } from '@dagrejs/dagre'
import { Empty, type ViewProps } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import { useMemo } from 'preact/hooks'
import type { GraphViewModel } from './overview-models.ts'
import { addressOf, Badge, TONES } from './parts.tsx'
import type { Dependency } from './records.ts'

const HEIGHT = 48
const LETTER = 8
/** Laying out takes more than linear time. */
const MOST_ARROWS = 400

function arrange(dependencies: readonly Dependency[]) {
  const graph = new Graph().setGraph({ rankdir: 'LR', marginx: 8, marginy: 8, nodesep: 20, ranksep: 70 })
  for (const { from, to, range } of dependencies) {
    for (const id of [from, to]) graph.setNode(id, { width: Math.max(140, id.length * LETTER + 28), height: HEIGHT })
    graph.setEdge(from, to, { width: range.length * LETTER, height: 16, labelpos: 'c' })
  }
  layout(graph)
  return graph
}

export function GraphView({ model }: ViewProps<GraphViewModel>): JSX.Element {
  const all = model.dependencies.value
  const dependencies = all.slice(0, MOST_ARROWS)
  const graph = useMemo(() => arrange(dependencies), [all])
  const { plugins } = model.list.value
  const alone = plugins.filter(({ id }) => id !== null && !graph.hasNode(id))
  const { width, height } = graph.graph()
  return (
    <div class="stack">
      {dependencies.length === 0 ? (
        <Empty title="No plugin depends on another" />
      ) : (
        <div class="card graph">
          <svg width={width} height={height} aria-label="The dependency graph">
            <marker id="arrow" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="7" markerHeight="7" orient="auto">
              <path d="M0 0l8 4-8 4z" />
            </marker>
            {dependencies.map(({ from, to, range, optional }) => {
              const { points = [], x, y = 0 } = graph.edge(from, to)
              return (
                <g key={`${from} ${to}`} class={optional ? 'edge optional' : 'edge'}>
                  <title>{`${from} ${optional ? 'can use' : 'requires'} ${to} ${range}`}</title>
                  <polyline
                    points={points.map((point: { x: number; y: number }) => `${point.x},${point.y}`).join(' ')}
                    marker-end="url(#arrow)"
                  />
                  <text x={x} y={y - 6}>
                    {range}
                  </text>
                </g>
              )
            })}
            {graph.nodes().map((id: string) => {
              const { x = 0, y = 0, width } = graph.node(id)
              const { version = '', state = 'missing' } = plugins.find((plugin) => plugin.id === id) ?? {}
              return (
                <a key={id} href={addressOf(id)} class={`node ${TONES[state] ?? ''}`}>
                  <rect x={x - width / 2} y={y - HEIGHT / 2} width={width} height={HEIGHT} rx="8" />
                  <text x={x} y={y - 3}>
                    {id}
                  </text>
                  <text x={x} y={y + 14} class="state">
                    {version} {state}
                  </text>
                </a>
              )
            })}
          </svg>
          <p class="quiet">
            An arrow points at what a plugin requires, and a dashed one at what it can use.
            {all.length > MOST_ARROWS && ` Only the first ${MOST_ARROWS} of ${all.length} are drawn.`}
          </p>
        </div>
      )}
      {alone.length > 0 && <h2>On their own</h2>}
      <div class="row">
        {alone.map(({ id, state }) => (
          <span key={id} class="card chip">
            <a href={addressOf(String(id))}>{id}</a> <Badge state={state} />
          </span>
        ))}
      </div>
    </div>
  )
}
