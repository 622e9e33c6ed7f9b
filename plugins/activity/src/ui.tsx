import type { ViewProps } from 'mortise/plugin-sdk/ui'
import type { JSX } from 'preact'
import type { FeedViewModel } from './index.ts'

export function FeedView({ model }: ViewProps<FeedViewModel>): JSX.Element {
  return (
    <>
      <h1>Activity</h1>
      {model.feed.value.length === 0 && <p class="quiet">Nothing yet. Add a customer, and it shows here at once.</p>}
      <table>
        <tbody>
          {model.feed.value.map(({ id, at, type, payload }) => (
            <tr key={id}>
              <td class="quiet">{new Date(at).toLocaleTimeString()}</td>
              <td>{type}</td>
              <td>
                <code>{JSON.stringify(payload)}</code>
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </>
  )
}
