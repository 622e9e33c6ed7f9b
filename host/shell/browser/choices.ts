import type { PluginSummary } from '../../views/protocol.ts'
import { addressOf } from './address.ts'
import type { App } from './app.ts'
import { callApi } from './connection.ts'
import type { Choice } from './menu.tsx'

const THEME = 'mortise-theme'

export function applyTheme(theme = localStorage.getItem(THEME) ?? ''): void {
  localStorage.setItem(THEME, theme)
  document.documentElement.style.colorScheme = theme
}

export function menuOf(app: App, { id, name, commands }: PluginSummary): Choice[] {
  return commands.map((command) => ({ ...command, group: name, run: () => app.runMenu(id, command) }))
}

export function userChoices(app: App): Choice[] {
  const signOut = () =>
    callApi('DELETE', '/api/session').then(
      () => location.assign('/'),
      (error) => app.fail(error),
    )
  return [
    { title: 'My account', run: () => app.navigate(addressOf({ plugin: 'host.users', view: 'me' })) },
    { title: 'Light theme', run: () => applyTheme('light') },
    { title: 'Dark theme', run: () => applyTheme('dark') },
    { title: 'System theme', run: () => applyTheme('') },
    { title: 'Sign out', run: signOut },
  ]
}

/** All that the palette offers, and that can have a shortcut. */
export function allChoices(app: App): Choice[] {
  const go = (address: string) => () => app.navigate(address)
  return [
    { title: 'Home', shortcut: 'g h', run: go('/') },
    { title: 'Dashboard', shortcut: 'g d', run: go('/dashboard') },
    ...app.plugins.flatMap((plugin) => [
      ...plugin.views
        .filter(({ tab }) => tab)
        .map(({ id, title }) => ({ title, group: plugin.name, run: go(addressOf({ plugin: plugin.id, view: id })) })),
      ...menuOf(app, plugin),
    ]),
    ...userChoices(app),
  ]
}
