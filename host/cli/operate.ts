import type { HistoryEntry, KeptBuild } from '../builds/ledger.ts'
import { hasErrors } from '../checks/check-plugins.ts'
import type { PluginList } from '../operations/plugin-list.ts'
import { connect, type Flags } from './host-client.ts'
import { formatList, formatProblemsOf, formatTable, printable } from './report.ts'

export type Action = 'enable' | 'disable' | 'reload' | 'force' | 'rollback' | 'remove'

export function print(flags: Flags, value: unknown, text: () => string): void {
  console.log(flags.format === 'json' ? JSON.stringify(value, null, 2) : text())
}

export function formatTime(at: string): string {
  return `${at.slice(0, 10)} ${at.slice(11, 19)}Z`
}

export async function status(flags: Flags): Promise<number> {
  const list = await connect(flags).call<PluginList>('GET', '/api/plugins')
  print(flags, list, () => formatList(list))
  return hasErrors(list) ? 1 : 0
}

export async function history(id: string | undefined, flags: Flags): Promise<number> {
  const query = id === undefined ? '' : `?plugin=${encodeURIComponent(id)}`
  const answer = await connect(flags).call<{ history: HistoryEntry[] }>('GET', `/api/history${query}`)
  const rows = answer.history.toReversed().map(({ at, plugin, action, outcome, from, to, reason, by }) => {
    const versions = [...new Set([from, to])].filter(Boolean).join(' -> ')
    return [formatTime(at), plugin, action, versions, outcome, [by && `by ${by}`, reason].filter(Boolean).join(': ')]
  })
  print(flags, answer, () => formatTable([['TIME', 'PLUGIN', 'CHANGE', 'VERSION', 'OUTCOME', 'DETAIL'], ...rows]))
  return 0
}

export async function builds(id: string, flags: Flags): Promise<number> {
  const answer = await connect(flags).call<{ builds: KeptBuild[] }>(
    'GET',
    `/api/plugins/${encodeURIComponent(id)}/builds`,
  )
  const rows = answer.builds.map(({ version, hash, at }) => [version, hash.slice(0, 8), formatTime(at)])
  print(flags, answer, () => formatTable([['VERSION', 'BUILD', 'INSTALLED'], ...rows]))
  return 0
}

/** Carries out an action, and says what became of the plugin and of every other that it touched. */
export async function act(action: Action, id: string, flags: Flags): Promise<number> {
  const host = connect(flags)
  const before = new Map(
    (await host.call<PluginList>('GET', '/api/plugins')).plugins.map((plugin) => [plugin.id, plugin]),
  )
  const path = `/api/plugins/${encodeURIComponent(id)}`
  const body = action === 'rollback' ? { to: flags.to, undo: flags.undo, force: flags.force } : undefined
  const after = await (action === 'remove'
    ? host.call<PluginList>('DELETE', path)
    : host.call<PluginList>('POST', `${path}/${action}`, body))

  const touched = after.plugins.filter(({ id: other, state, version }) => {
    const was = before.get(other)
    return other === id || (other !== null && (was?.state !== state || was.version !== version))
  })
  const lines = touched.map((plugin) => printable(`${plugin.id} ${plugin.version ?? ''} is ${plugin.state}.`))
  if (action === 'remove') lines.unshift(`${id} was removed.`)
  print(flags, after, () => [lines.join('\n'), ...touched.flatMap(formatProblemsOf)].join('\n\n'))
  const state = touched.find((plugin) => plugin.id === id)?.state
  return state === 'blocked' || state === 'failed' ? 1 : 0
}
