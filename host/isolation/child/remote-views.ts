import type { Registration } from '../../../plugin-sdk/index.ts'
import type { Part, PluginScope } from '../../runtime/capability.ts'
import { type Channel, type Tab, viewClosed } from '../../views/channel.ts'
import type { ViewDependencies } from '../../views/model-tree.ts'
import { Screens } from '../../views/screens.ts'
import { type Entry, Shelf } from '../../views/shelf.ts'
import type { UserRecord } from '../protocol.ts'
import type { HostLink } from './host-link.ts'
import type { RemoteUsers } from './users.ts'

/** A shelf whose entries the host lists, and opens by their keys. */
class MirroredShelf extends Shelf {
  readonly byKey = new Map<number, Entry>()
  readonly #link: HostLink

  constructor(plugin: PluginScope, link: HostLink) {
    super(plugin, 0, () => {})
    this.#link = link
  }

  override add(entry: Entry): Registration {
    const { dispose } = super.add(entry)
    const key = this.#link.nextKey()
    const { kind, summary, access } = entry
    this.byKey.set(key, entry)
    this.#link.peer.tell('shelve', [key, { kind, summary, access }])
    return this.#link.registration(key, () => this.byKey.delete(key) && dispose())
  }
}

/** `ctx.views` and `ctx.commands` in the child. The view-models live here, and their messages go through the host. */
export function remoteViews(
  link: HostLink,
  plugin: PluginScope,
  users: RemoteUsers,
  dependencies: ViewDependencies,
): Part & { refresh(): void } {
  const { peer } = link
  const shelf = new MirroredShelf(plugin, link)
  const screens = new Screens(shelf, dependencies)
  const open = new Map<number, { readonly channel: Channel; readonly running: Set<Promise<unknown>> }>()
  const tabOf = (channel: number, user: UserRecord): Tab => ({
    user: users.userOf(user),
    show: (target, signal) => peer.call('show', [channel, target], { signal }),
    confirm: (question, signal) => peer.call('confirm', [channel, question], { signal }),
    notify: (notice) => peer.tell('notify', [channel, notice]),
    navigate: (target) => peer.tell('navigate', [channel, target]),
    broadcast: (event) => peer.tell('broadcast', [channel, event], `the payload of ${event.type}`),
  })

  peer.serve({
    openView(number, key, user, params) {
      const entry = shelf.byKey.get(key)
      const channel =
        entry?.kind === 'view' &&
        entry.open?.({
          tab: tabOf(number, user),
          params,
          emit: (message) => peer.tell('emit', [number, message], "a dialog's result"),
        })
      if (channel) open.set(number, { channel, running: new Set() })
    },
    writeInput: (number, ...write) => open.get(number)?.channel.write(...write),
    async runCommand(number, command, input) {
      const view = open.get(number)
      if (!view) throw viewClosed()
      const running = view.channel.run(command, input)
      view.running.add(running)
      await running.finally(() => view.running.delete(running))
    },
    hear: (number, event) => open.get(number)?.channel.hear(event),
    async closeView(number) {
      const view = open.get(number)
      open.delete(number)
      view?.channel.close()
      await Promise.allSettled(view?.running ?? [])
    },
    async runMenu(number, key, user) {
      const entry = shelf.byKey.get(key)
      if (entry?.kind === 'command')
        await entry.run(tabOf(number, user), {
          hear: (event) => peer.tell('send', [number, event], `the payload of ${event.type}`),
        })
    },
  })
  return {
    api: { views: screens.views, commands: screens.commands },
    withdraw: () => screens.cancelDialogs(),
    refresh() {
      for (const { channel } of open.values()) channel.refresh()
    },
  }
}
