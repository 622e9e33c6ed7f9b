import type { JSX } from 'preact'
import { useEffect, useLayoutEffect, useState } from 'preact/hooks'
import { Empty } from '../../../../plugin-sdk/ui/index.ts'
import type { Placement } from '../../../api/layout-api.ts'
import { type App, titleOf } from '../app.ts'
import { Icon } from '../icons.tsx'
import { ViewActions, ViewBody } from '../views/view-body.tsx'

export interface WidgetProps {
  readonly app: App
  readonly placement: Placement
  remember(params: object): void
  remove(): void
  onKey(event: KeyboardEvent): void
}

export function Widget({ app, placement, remember, remove, onKey }: WidgetProps): JSX.Element {
  const [view] = useState(() =>
    app.client.open({ plugin: placement.plugin, view: placement.view, params: placement.params }),
  )
  const { is } = view.phase.value
  const params = view.model.selfOf(view.model.root)?.params
  const title = titleOf(app, view) || placement.title
  useLayoutEffect(() => () => view.close(), [])
  useEffect(() => params && remember(params), [params])
  useEffect(() => void (is === 'closed' && remove()), [is])
  return (
    <article class="widget" aria-label={title}>
      <div class="widget-head">
        {/* biome-ignore lint/a11y/useSemanticElements: the grid library starts no drag from a button */}
        <div
          class="grip"
          role="button"
          tabIndex={0}
          aria-label={`Move or resize ${title}`}
          aria-describedby="grip-help"
          onKeyDown={onKey}
        >
          <Icon name="grip" />
          <span>{title}</span>
        </div>
        <ViewActions view={view} />
        <button type="button" class="plain" aria-label={`Remove ${title}`} onClick={remove}>
          <Icon name="close" />
        </button>
      </div>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must be able to reach it */}
      <div class="widget-body" tabIndex={0}>
        {is === 'absent' ? (
          <Empty title={`${placement.plugin} is away`}>This place is kept for it.</Empty>
        ) : (
          <ViewBody app={app} view={view} />
        )}
      </div>
    </article>
  )
}
