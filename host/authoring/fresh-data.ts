import type { AssembledHost } from '../create-host.ts'
import { type Problem, warning } from '../problems/problem.ts'
import { DEFAULT_TIMING } from '../runtime/timing.ts'

export const DATA_RESET: Problem = warning(
  'DATA_RESET',
  'a migration that had run was changed, so its data and stored settings were started afresh',
  'A real host never runs a migration again. Once one has shipped, add another instead.',
)

/** Applies new builds in a throwaway host. Gives the plugins whose data it purged, as it no longer fitted their migrations. */
export async function rescanWithFreshData({ host, plugins }: AssembledHost): Promise<string[]> {
  const migrationsOf = (id: string) => {
    const instance = plugins.supervisor.runtime.current.get(id)
    return instance?.visible ? plugins.databases.databaseOf(instance).migrations : undefined
  }
  const before = new Map([...plugins.supervisor.runtime.current.keys()].map((id) => [id, migrationsOf(id)]))
  const unfit = (await host.rescan()).plugins.flatMap(({ id, problems }) => {
    if (id === null) return []
    const now = migrationsOf(id)
    const edited = Object.entries(before.get(id) ?? {}).some(([name, { up }]) => now && `${now[name]?.up}` !== `${up}`)
    return edited || problems.some(({ code }) => code === 'MIGRATION_UNKNOWN') ? id : []
  })
  for (const id of unfit) {
    await host.disable(id)
    await plugins.supervisor.runtime.disposals(DEFAULT_TIMING.requestDrainMs + 1000)
    await host.purge(id).finally(() => host.enable(id))
  }
  return unfit
}
