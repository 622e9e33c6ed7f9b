import type { JSX } from 'preact'
import { useEffect } from 'preact/hooks'
import { Empty } from '../../../plugin-sdk/ui/index.ts'
import { addressOf } from './address.ts'
import { type App, homeOf, titleOf } from './app.ts'
import { menuOf } from './choices.ts'
import { Menu } from './menu.tsx'
import { Page } from './page.tsx'
import { ViewActions, ViewBody } from './views/view-body.tsx'

/** A plugin's tab: its menu, its list of views, and the one that the address names. */
export function PluginPage({ app, id }: { app: App; id: string }): JSX.Element {
  const plugin = app.client.pluginOf(id)
  const view = app.page.value
  const tabs = plugin?.views.filter(({ tab }) => tab) ?? []
  const self = view?.model.selfOf(view.model.root)
  const closed = view?.phase.value.is === 'closed'
  useEffect(() => {
    if (view && self?.params && view === app.page.peek())
      history.replaceState(null, '', addressOf({ ...view.target, params: self.params }))
  }, [self?.params])
  useEffect(() => {
    const home = (plugin && homeOf(plugin)) ?? '/'
    if (closed ? view === app.page.peek() : !view && tabs.length > 0)
      app.navigate(home === app.path.peek() ? '/' : home, 'replaceState')
  }, [closed, view, plugin])

  const listed = tabs.some((tab) => tab.id === view?.target.view)
  const own = view && titleOf(app, view)
  return (
    <Page
      title={(listed && tabs.length > 1 ? self?.title : own) || plugin?.name || id}
      documentTitle={own || undefined}
      actions={
        <>
          {view && <ViewActions view={view} />}
          {plugin && plugin.commands.length > 0 && <Menu choices={menuOf(app, plugin)}>{plugin.name} menu</Menu>}
        </>
      }
      tabs={
        tabs.length > (listed ? 1 : 0) && (
          <nav class="tabs" aria-label={`Views of ${plugin?.name}`}>
            {tabs.map((tab) => (
              <a
                key={tab.id}
                href={addressOf({ plugin: id, view: tab.id })}
                aria-current={tab.id === view?.target.view ? 'page' : undefined}
              >
                {tab.title}
              </a>
            ))}
          </nav>
        )
      }
    >
      {view ? (
        <ViewBody key={view} app={app} view={view} />
      ) : (
        <Empty title="No views here">
          {plugin
            ? 'What this plugin offers is in its menu.'
            : 'This plugin is not running, or your roles do not allow it.'}
        </Empty>
      )}
    </Page>
  )
}
