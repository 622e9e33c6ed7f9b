import type { JSX } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import { Empty } from '../../../../plugin-sdk/ui/index.ts'
import type { Placement } from '../../../api/layout-api.ts'
import type { App } from '../app.ts'
import { callApi } from '../connection.ts'
import { Page } from '../page.tsx'
import { Chooser } from '../palette.tsx'
import { Failure } from '../views/enclosure.tsx'
import { Loading } from '../views/view-body.tsx'
import { Board } from './board.tsx'
import 'gridstack/dist/gridstack.min.css'
import './dashboard.css'

export function Dashboard({ app }: { app: App }): JSX.Element {
  const element = useRef<HTMLDivElement>(null)
  const [board, setBoard] = useState<Board>()
  const [error, setError] = useState<Error>()
  const [tries, setTries] = useState(0)
  const [choosing, setChoosing] = useState(false)
  useEffect(() => {
    let made: Board | undefined
    const show = ({ widgets }: { widgets: Placement[] }) => {
      if (!element.current) return
      made = new Board(app, element.current, widgets)
      app.addWidget = (target) => made?.add(target)
      setBoard(made)
    }
    setError(undefined)
    app.layoutSaved
      .then(() => callApi<{ widgets: Placement[] }>('GET', '/api/me/layout'))
      .then(show)
      .catch(setError)
    return () => {
      app.addWidget = undefined
      made?.destroy()
    }
  }, [tries])

  const choices = app.plugins.flatMap(({ id: plugin, name, views }) =>
    views
      .filter(({ widget }) => widget)
      .map(({ id: view, title }) => ({ title, group: name, run: () => board?.add({ plugin, view }) })),
  )
  const add = (
    <button type="button" class="primary" disabled={!board || choices.length === 0} onClick={() => setChoosing(true)}>
      Add widget
    </button>
  )
  return (
    <Page title="Dashboard" actions={add}>
      {error ? <Failure error={error} retry={() => setTries(tries + 1)} /> : !board && <Loading />}
      {board?.count.value === 0 && (
        <Empty title="Your dashboard is empty">
          {choices.length > 0
            ? 'Add a widget, then drag it by its title. Only you see this layout.'
            : 'No plugin offers you a widget yet.'}
        </Empty>
      )}
      <div ref={element} class="grid-stack" />
      <p id="grip-help" hidden>
        Arrow keys move it. With Shift, they resize it.
      </p>
      <p class="unseen" role="status">
        {board?.announcement}
      </p>
      {choosing && <Chooser title="Choose a widget" choices={choices} close={() => setChoosing(false)} />}
    </Page>
  )
}
