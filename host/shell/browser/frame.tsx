import type { ComponentChildren, ComponentType, JSX } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import { Empty } from '../../../plugin-sdk/ui/index.ts'
import type { PluginSummary } from '../../views/protocol.ts'
import { targetOf } from './address.ts'
import { type App, homeOf, isBuiltIn } from './app.ts'
import { userChoices } from './choices.ts'
import { CONNECTION_LOST } from './connection.ts'
import { Home } from './home.tsx'
import { Icon, Logo, Mark } from './icons.tsx'
import { Keys, Menu } from './menu.tsx'
import { Overlays } from './overlays.tsx'
import { Page, Troubles } from './page.tsx'
import { PALETTE_KEYS, Palette } from './palette.tsx'
import { PluginPage } from './plugin-page.tsx'
import { SignIn } from './sign-in.tsx'
import { Failure } from './views/enclosure.tsx'
import { Loading } from './views/view-body.tsx'

export function Frame({ app }: { app: App }): JSX.Element {
  const status = app.connection.status.value
  const overview = app.client.overview.value
  const { drawerOpen } = app
  if (status === 'signed-out' || status === 'first-run') return <SignIn firstRun={status === 'first-run'} />
  const lost = status === 'lost' && (
    <p class="banner" role="status">
      {CONNECTION_LOST}
    </p>
  )
  if (!overview)
    return (
      <main class="gate">
        <Logo />
        {lost || <Loading />}
      </main>
    )
  return (
    <div class="frame">
      <button type="button" class="skip" onClick={() => document.querySelector('main')?.focus()}>
        Skip to the content
      </button>
      <header class={drawerOpen.value ? 'open' : undefined}>
        <div class="brand">
          <Logo />
          <button
            type="button"
            class="plain"
            aria-label="Navigation"
            aria-expanded={drawerOpen.value}
            onClick={() => Object.assign(drawerOpen, { value: !drawerOpen.value })}
          >
            <Icon name={drawerOpen.value ? 'close' : 'menu'} />
          </button>
        </div>
        <Sidebar app={app} />
      </header>
      <main tabIndex={-1}>
        {lost}
        {overview.developing && overview.troubles.length > 0 && (
          <div class="page-body stack" role="alert">
            <Troubles troubles={overview.troubles} />
          </div>
        )}
        <Content app={app} />
      </main>
      <Palette app={app} />
      <Overlays app={app} />
    </div>
  )
}

function Sidebar({ app }: { app: App }) {
  const path = app.path.value
  const link = (href: string | undefined, current: boolean, children: ComponentChildren) => (
    <a key={href} href={href} aria-current={current ? 'page' : undefined}>
      {children}
    </a>
  )
  const group = (title: string, plugins: readonly PluginSummary[]) =>
    plugins.length > 0 && (
      <>
        <p class="group">{title}</p>
        {plugins.map((plugin) =>
          link(homeOf(plugin), targetOf(path)?.plugin === plugin.id, [
            <Mark key="mark" {...plugin} />,
            <span key="name">{plugin.name}</span>,
          ]),
        )}
      </>
    )
  const plugins = app.plugins.filter(homeOf)
  return (
    <div class="sidebar">
      <button type="button" class="finder" onClick={() => Object.assign(app.paletteOpen, { value: true })}>
        <Icon name="search" /> Search <Keys shortcut={PALETTE_KEYS} />
      </button>
      <nav aria-label="Main">
        {link('/', path === '/', [<Icon key="icon" name="home" />, 'Home'])}
        {link('/dashboard', path === '/dashboard', [<Icon key="icon" name="dashboard" />, 'Dashboard'])}
        {group(
          'Apps',
          plugins.filter((plugin) => !isBuiltIn(plugin)),
        )}
        {group('Administration', plugins.filter(isBuiltIn))}
      </nav>
      <Menu choices={userChoices(app)}>
        <span>{app.connection.me.value?.name}</span>
      </Menu>
    </div>
  )
}

function Content({ app }: { app: App }) {
  const path = app.path.value
  const plugin = targetOf(path)?.plugin
  if (plugin) return <PluginPage app={app} id={plugin} />
  if (path === '/dashboard') return <LazyDashboard app={app} />
  if (path === '/' || path === '/setup') return <Home app={app} />
  return (
    <Page title="Not found">
      <Empty title="There is no page at this address">
        <a href="/">Go home</a>
      </Empty>
    </Page>
  )
}

/** The grid library is half of the shell's size, so only the dashboard loads it. */
function LazyDashboard({ app }: { app: App }) {
  const [loaded, setLoaded] = useState<{ Dashboard: ComponentType<{ app: App }> } | Error>()
  useEffect(() => void import('./dashboard/dashboard.tsx').then(setLoaded, setLoaded), [])
  if (loaded && 'Dashboard' in loaded) return <loaded.Dashboard app={app} />
  return (
    <Page title="Dashboard">{loaded ? <Failure error={loaded} retry={() => location.reload()} /> : <Loading />}</Page>
  )
}
