import { Empty, Render, type ViewProps } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import type { Feed } from './index.ts'
import './ui.css'

export function FeedView({ model }: ViewProps<Feed>): JSX.Element {
  if (model.items.value.length === 0)
    return <Empty title="Nothing yet">Add a customer, and it shows here at once.</Empty>
  return (
    <ol>
      {model.items.value.map((item) => (
        <li key={item.id}>
          <Render point="activity.item" item={item}>
            <code>
              {item.type} {JSON.stringify(item.payload)}
            </code>
          </Render>
          <time class="quiet">{new Date(item.at).toLocaleTimeString()}</time>
        </li>
      ))}
    </ol>
  )
}
