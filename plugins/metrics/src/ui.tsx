import type { ViewProps } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import type { ChartViewModel } from './index.ts'
import './ui.css'

export function ChartView({ model }: ViewProps<ChartViewModel>): JSX.Element {
  const points = model.points.value
  const top = Math.max(1, ...points)
  const line = points.map((value, index) => `${index},${100 - (value / top) * 90}`).join(' ')
  const end = Math.max(1, points.length - 1)
  return (
    <div class="chart">
      <p>
        <strong>{points.at(-1) ?? '…'}</strong> <span class="quiet">{model.unit}</span>
      </p>
      <svg
        viewBox={`0 0 ${end} 100`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`The latest samples, up to ${top} ${model.unit}`}
      >
        <polygon points={`0,100 ${line} ${end},100`} />
        <polyline points={line} />
      </svg>
    </div>
  )
}
