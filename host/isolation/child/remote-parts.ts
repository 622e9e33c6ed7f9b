import type { Extensions, Settings } from '../../../plugin-sdk/index.ts'
import { idOf } from '../../manifest/names.ts'
import { requireFunction } from '../../problems/arguments.ts'
import { callListener } from '../../runtime/call-listener.ts'
import { NO_EFFECT, type PluginScope } from '../../runtime/capability.ts'
import type { Executor, OpenTransaction } from '../../storage/store.ts'
import type { ToHost } from '../protocol.ts'
import type { HostLink } from './host-link.ts'

type Values = ReturnType<Settings['get']>

/** The plugin's database, which stays in the host. */
export function remoteExecutor(peer: ToHost, transaction = 0): Executor {
  return {
    query: ({ sql, parameters }) =>
      peer.call('query', [transaction, { sql, parameters }], { what: "a query's parameter" }),
    async begin(): Promise<OpenTransaction> {
      const inner = await peer.call('begin', [transaction])
      const end = (how: 'commit' | 'rollback') => () => peer.call('end', [inner, how])
      return { ...remoteExecutor(peer, inner), commit: end('commit'), rollback: end('rollback') }
    },
  }
}

/** `ctx.settings`, and the way to give it its values. */
export function remoteSettings(plugin: PluginScope): { settings: Settings; take(values: object): void } {
  const listeners = new Set<{ readonly listener: Parameters<Settings['onChange']>[0] }>()
  let values: Values = {}
  return {
    settings: {
      get: () => values,
      onChange(listener) {
        const registration = { listener: requireFunction(listener, 'settings.onChange') }
        listeners.add(registration)
        return { dispose: () => void listeners.delete(registration) }
      },
    },
    take(next) {
      const previous = values
      values = Object.freeze(next) as Values
      for (const { listener } of [...listeners])
        void callListener(plugin, 'its settings listener', () => listener(values, previous))
    },
  }
}

/** `ctx.extensions`, for values that can be cloned. */
export function remoteExtensions(link: HostLink, plugin: PluginScope): Extensions {
  const watchers = new Map<number, () => void>()
  const list = (point: unknown) => link.ask('contributions', [idOf(point)]) as never[]
  link.peer.serve({ extensionsChanged: (key) => watchers.get(key)?.() })
  return {
    list,
    add(point, value, options) {
      if (plugin.stopped) return NO_EFFECT
      const key = link.nextKey()
      link.ask('contribute', [key, idOf(point), value, options], `a contribution to ${idOf(point)}`)
      return { dispose: () => link.ask('withdrawContribution', [key]) }
    },
    watch(point, listener) {
      const key = link.nextKey()
      list(point)
      requireFunction(listener, 'extensions.watch')
      watchers.set(key, () => callListener(plugin, `its watcher of ${idOf(point)}`, () => listener(list(point))))
      link.peer.tell('watchExtensions', [key, String(idOf(point))])
      return link.registration(key, () => watchers.delete(key))
    },
  }
}
