import { signal } from '@preact/signals'
import { render } from 'preact'
import type { ViewSummary } from '../../views/protocol.ts'
import { Connection } from './connection.ts'
import { Home } from './home.tsx'
import { SignIn } from './sign-in.tsx'
import { ViewFrame } from './view-frame.tsx'
import './shell.css'

const connection = new Connection()
const path = signal(location.pathname)
const pathOf = ({ plugin, id }: ViewSummary) => `/views/${plugin}/${id}`

function Tab({ href, title }: { href: string; title: string }) {
  const follow = (event: MouseEvent) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return
    event.preventDefault()
    history.pushState(null, '', href)
    path.value = href
    connection.notice.value = undefined
  }
  return (
    <a href={href} aria-current={path.value === href ? 'page' : undefined} onClick={follow}>
      {title}
    </a>
  )
}

function Page() {
  const overview = connection.overview.value
  const status = connection.status.value
  if (status === 'signed-out' || status === 'first-run') {
    return (
      <SignIn
        firstRun={status === 'first-run'}
        onSignedIn={() => location.replace(path.value === '/setup' ? '/' : path.value)}
      />
    )
  }
  if (!overview) return <p class="quiet">Connecting…</p>
  if (path.value === '/') return <Home list={overview.list} />
  const view = overview.views.find((candidate) => pathOf(candidate) === path.value)
  if (!view) return <p class="quiet">This view is not available. It opens here by itself if its plugin starts.</p>
  return (
    <ViewFrame key={`${path.value} ${view.generation} ${connection.epoch.value}`} connection={connection} view={view} />
  )
}

function Shell() {
  const notice = connection.notice.value
  return (
    <>
      <header>
        <strong>Mortise</strong>
        <nav aria-label="Views">
          <Tab href="/" title="Home" />
          {connection.overview.value?.views.map((view) => (
            <Tab key={pathOf(view)} href={pathOf(view)} title={view.title} />
          ))}
        </nav>
      </header>
      <main>
        {connection.status.value === 'lost' && (
          <p class="problem warning" role="status">
            The host cannot be reached. Trying again…
          </p>
        )}
        {notice && (
          <p class="problem error" role="alert">
            {notice.message} {notice.hint}
          </p>
        )}
        <Page />
      </main>
    </>
  )
}

addEventListener('popstate', () => {
  path.value = location.pathname
})
void connection.connect()
render(<Shell />, document.body)
