import type { JSX } from 'preact'
import { Empty } from '../../../plugin-sdk/ui/index.ts'
import type { PluginSummary } from '../../views/protocol.ts'
import { addressOf } from './address.ts'
import { type App, homeOf, isBuiltIn } from './app.ts'
import { Mark } from './icons.tsx'
import { Page, Troubles } from './page.tsx'

/** What this user can open, and for an administrator, what needs attention. */
export function Home({ app }: { app: App }): JSX.Element {
  const { troubles = [], developing } = app.client.overview.value ?? {}
  const me = app.connection.me.value
  const plugins = app.plugins.filter(homeOf)
  const own = plugins.filter((plugin) => !isBuiltIn(plugin))
  return (
    <Page title={`Welcome, ${me?.name}`} documentTitle="Home">
      <div class="stack">
        {own.length > 0 ? (
          <Cards plugins={own} />
        ) : (
          <Empty title="Nothing to open yet">
            {me?.administrator
              ? 'Copy a built plugin into the plugins folder, and its screens appear here.'
              : 'Ask an administrator for a role that lets you use a plugin.'}
          </Empty>
        )}
        {troubles.length > 0 && !developing && (
          <>
            <h2>Needs attention</h2>
            <Troubles troubles={troubles} />
          </>
        )}
        {plugins.some(isBuiltIn) && (
          <>
            <h2>Administration</h2>
            <Cards plugins={plugins.filter(isBuiltIn)} />
          </>
        )}
      </div>
    </Page>
  )
}

function Cards({ plugins }: { plugins: readonly PluginSummary[] }) {
  return (
    <ul class="cards">
      {plugins.map((plugin) => (
        <li key={plugin.id} class="card">
          <a href={homeOf(plugin)} class="card-title">
            <Mark {...plugin} />
            {plugin.name}
          </a>
          <p class="quiet">{plugin.description}</p>
          <div class="row">
            {plugin.views
              .filter(({ tab, title }) => tab && title !== plugin.name)
              .map(({ id, title }) => (
                <a key={id} href={addressOf({ plugin: plugin.id, view: id })}>
                  {title}
                </a>
              ))}
          </div>
        </li>
      ))}
    </ul>
  )
}
