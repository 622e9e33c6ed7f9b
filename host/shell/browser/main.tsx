import { render } from 'preact'
import { App } from './app.ts'
import { applyTheme } from './choices.ts'
import { Frame } from './frame.tsx'
import './theme.css'
import './frame.css'
import './overlays.css'

const app = new App()
applyTheme()

// Links to the shell's own pages, also those inside views, change the page without loading it again.
addEventListener('click', (event) => {
  const link = event.composedPath().find((target) => target instanceof HTMLAnchorElement)
  const modified = event.defaultPrevented || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey
  if (!link || modified || link.target || link.hash || link.origin !== location.origin) return
  if (!/^\/($|dashboard$|views\/)/.test(link.pathname)) return
  event.preventDefault()
  app.navigate(link.pathname + link.search)
})
addEventListener('popstate', () => app.followAddress())
app.connection.status.subscribe((status) => status === 'lost' && app.dropQuestions())
app.followAddress()
void app.connection.connect()
render(<Frame app={app} />, document.body)
