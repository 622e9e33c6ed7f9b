import { Dialogs } from '../../../plugin-sdk/index.ts'
import type { ServicesCapability } from '../../services/services.ts'
import { type Channel, type Opening, shownError, type Tab, viewClosed } from '../../views/channel.ts'
import { parseAddress } from '../../views/screens.ts'
import type { Entry, Shelf } from '../../views/shelf.ts'
import { contextOf } from '../../views/visitor.ts'
import type { Mirroring } from './parts.ts'
import type { UserRecords } from './user-records.ts'

interface Visit extends Partial<Pick<Opening, 'emit'>> {
  readonly tab: Tab
  /** The view that a menu command sends to. */
  readonly view?: Pick<Channel, 'hear'>
}

/** Puts the child's views, menu commands and renderers on the plugin's shelf. Returns what tells open views of its end. */
export function mirrorViews(
  { peer, plugin, registrations }: Mirroring,
  shelf: Shelf,
  services: ServicesCapability,
  users: UserRecords,
): (error: Error) => void {
  const visits = new Map<number, Visit>()
  let count = 0
  let ended: Error | undefined

  const open = (key: number, { tab, params, emit }: Opening): Channel => {
    const channel = ++count
    let closed = false
    peer.tell('openView', [channel, key, users.recordOf(tab.user), params], "a view's params")
    visits.set(channel, { tab, emit })
    if (ended) queueMicrotask(() => emit({ type: 'failed', error: shownError(ended) }))
    return {
      write: ({ node, name }, value, seq) => peer.tell('writeInput', [channel, { node, name }, value, seq]),
      // The process may have gone by now, and the command must be sent again to the next one.
      run: ({ node, name }, input) =>
        closed ? Promise.reject(viewClosed()) : peer.call('runCommand', [channel, { node, name }, input]),
      hear: (event) => peer.tell('hear', [channel, event], `the payload of ${event.type}`),
      // The child refreshes its views when it is told of changed users.
      refresh() {},
      close() {
        closed = true
        // A command that is still running may yet notify its user.
        peer
          .call('closeView', [channel])
          .catch(() => {})
          .finally(() => visits.delete(channel))
      },
    }
  }
  const run = async (key: number, tab: Tab, view: Visit['view']) => {
    const channel = ++count
    visits.set(channel, { tab, view })
    await peer.call('runMenu', [channel, key, users.recordOf(tab.user)]).finally(() => visits.delete(channel))
  }
  /** Through the service, since a plugin or a test may have replaced it. */
  const withDialogs = async <T>(channel: number, signal: AbortSignal, use: (dialogs: Dialogs) => T) => {
    const tab = visits.get(channel)?.tab
    const context =
      tab && contextOf({ tab, signal, targetOf: (address, params) => parseAddress(String(address), params) })
    return context && services.withScope(plugin, (scope) => use(scope.get(Dialogs)), context)
  }

  peer.serve({
    shelve(key, terms) {
      const entry = {
        ...terms,
        open: (opening: Opening) => open(key, opening),
        run: (tab: Tab, view: Visit['view']) => run(key, tab, view),
      }
      registrations.set(key, shelf.add(entry as Entry))
    },
    emit: (channel, message) => visits.get(channel)?.emit?.(message),
    show(channel, { plugin: id, view, params }) {
      return withDialogs(channel, this.signal, (dialogs) => dialogs.show(`${id}.${view}`, params))
    },
    async confirm(channel, question) {
      return (await withDialogs(channel, this.signal, (dialogs) => dialogs.confirm(question))) === true
    },
    notify: (channel, notice) => withDialogs(channel, AbortSignal.abort(), (dialogs) => dialogs.notify(notice)),
    navigate: (channel, target) => visits.get(channel)?.tab.navigate(target),
    broadcast: (channel, event) => visits.get(channel)?.tab.broadcast(event),
    send: (channel, event) => visits.get(channel)?.view?.hear(event),
  })
  return (error) => {
    ended = error
    for (const { emit } of visits.values()) emit?.({ type: 'failed', error: shownError(error) })
  }
}
