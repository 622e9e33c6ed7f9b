import type { ComponentChildren, JSX } from 'preact'
import { useEffect } from 'preact/hooks'
import { formatLocation } from '../../problems/problem.ts'
import type { Overview } from '../../views/protocol.ts'

export interface PageProps {
  readonly title: string
  /** For the browser's tab and history, if it differs from the heading. */
  readonly documentTitle?: string
  readonly actions?: ComponentChildren
  readonly tabs?: ComponentChildren
  readonly children: ComponentChildren
}

export function Page({ title, documentTitle = title, actions, tabs, children }: PageProps): JSX.Element {
  useEffect(() => {
    document.title = `${documentTitle} · Mortise`
  }, [documentTitle])
  return (
    <>
      <div class="page-head">
        <h1>{title}</h1>
        <div class="row">{actions}</div>
        {tabs}
      </div>
      <div class="page-body">{children}</div>
    </>
  )
}

export function Troubles({ troubles }: Pick<Overview, 'troubles'>): JSX.Element {
  return (
    <>
      {troubles.map((trouble) => (
        <div key={`${trouble.plugin} ${formatLocation(trouble)} ${trouble.message}`} class="problem error">
          <p>
            {trouble.plugin && <strong>{trouble.plugin}: </strong>}
            {trouble.message}
          </p>
          <p class="quiet">{trouble.hint}</p>
          <code class="quiet">
            {trouble.code} {formatLocation(trouble)}
          </code>
        </div>
      ))}
    </>
  )
}
