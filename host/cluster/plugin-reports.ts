import type { Supervisor } from '../operations/supervisor.ts'
import type { PluginReport } from '../storage/peers.ts'

export function pluginReports(supervisor: Supervisor): PluginReport[] {
  return supervisor.list().plugins.flatMap(({ id, version, state }) => {
    if (id === null) return []
    const build = supervisor.runtime.current.get(id)?.build ?? supervisor.verdictOn(id)?.build
    return { id, version, hash: build?.hash ?? '', state }
  })
}
