import type { HistoryEntry, KeptBuild, Ledger } from '../builds/ledger.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { didYouMean } from '../problems/nearest.ts'
import { isError, type Problem } from '../problems/problem.ts'
import { describeThrown } from '../problems/thrown.ts'
import { compareText } from '../resolver/candidate.ts'
import { foldersHolding, removeFolder } from './holdings.ts'
import type { Supervisor } from './supervisor.ts'

/** Who asked, when the embedding program does not say. */
export const APPLICATION = '(application)'

export interface ControlOptions {
  /** Who asked, for the history. */
  readonly by?: string
}

export interface RollbackOptions extends ControlOptions {
  /** A kept build's version, or the start of its hash. Default: the one that ran before the current one. */
  readonly to?: string
  /** Ends a rollback, so that the folder's build runs again. */
  readonly undo?: boolean
  /** Goes ahead even if that stops a dependent. */
  readonly force?: boolean
}

/**
 * What an operator can do to a plugin. Each resolves when the change is complete, and rejects
 * with a `MortiseError` if it was refused.
 */
export interface PluginControls {
  enable(id: string, options?: ControlOptions): Promise<void>
  /** Stops the plugin and those that require it, until it is enabled. */
  disable(id: string, options?: ControlOptions): Promise<void>
  /** Starts a fresh instance, and gives a build that failed another try. */
  reload(id: string, options?: ControlOptions): Promise<void>
  /** Lets a held upgrade through. The dependents that it breaks are stopped. */
  force(id: string, options?: ControlOptions): Promise<void>
  /** Runs a kept build until the plugin's folder holds a new one. */
  rollback(id: string, options?: RollbackOptions): Promise<void>
  /** Deletes every folder and zip that holds the plugin. Of a link, only the link. */
  remove(id: string, options?: ControlOptions): Promise<void>
  /** The builds that can be rolled back to, newest first. */
  builds(id: string): readonly KeptBuild[]
  /** Newest first. */
  history(id?: string): readonly HistoryEntry[]
}

export function createControls(supervisor: Supervisor, ledger: Ledger, root: string | undefined): PluginControls {
  const { catalog, requests, runtime } = supervisor
  const errorsOf = (id: string): Problem[] => {
    const verdict = supervisor.verdictOn(id)
    return (verdict && supervisor.status.entryOf(verdict)?.problems.filter(isError)) ?? []
  }
  const forgive = (id: string) => {
    supervisor.failures.forgive(id)
    supervisor.faults.forgive(id)
    supervisor.outcomes.clearProblems(id)
  }
  const requireKnown = (id: string) => {
    if (supervisor.verdictOn(id)) return
    const known = supervisor.list().plugins.flatMap((plugin) => plugin.id ?? [])
    const hint = `${didYouMean(id, known)}"mortise status" lists them.`
    throw new MortiseError('PLUGIN_UNKNOWN', `there is no plugin "${id}"`, hint, { statusCode: 404 })
  }
  const settleForcing = async (id: string, force: boolean | undefined) => {
    if (force) requests.force.add(id)
    await supervisor.settled().finally(() => requests.force.delete(id))
  }
  const control =
    <Options extends ControlOptions>(action: string, act: (id: string, options?: Options) => Promise<void>) =>
    (id: string, options?: Options) =>
      supervisor.inTurn(async () => {
        requireKnown(id)
        const from = runtime.current.get(id)?.build.version
        const record = (outcome: HistoryEntry['outcome'], reason?: string) => {
          const to = runtime.current.get(id)?.build.version
          supervisor.journal.record({
            plugin: id,
            action,
            outcome,
            from,
            to,
            reason,
            by: options?.by ?? APPLICATION,
          })
          ledger.save()
        }
        try {
          await act(id, options)
        } catch (thrown) {
          record('refused', describeThrown(thrown))
          throw thrown
        }
        record('done')
      })

  const requireNoErrors = (id: string, doing: string, problems = errorsOf(id)) => {
    const [first] = problems
    if (!first) return
    throw new MortiseError('CHANGE_REFUSED', `${doing}: ${first.message}`, first.hint, { problems, statusCode: 409 })
  }
  const requireEnabled = (id: string) => {
    if (!ledger.plugins.get(id)?.disabled) return
    throw new MortiseError('PLUGIN_DISABLED', `${id} is disabled`, `Run "mortise enable ${id}" first.`, {
      statusCode: 409,
    })
  }

  return {
    enable: control('enable', async (id) => {
      if (ledger.plugins.get(id)?.disabled) forgive(id)
      ledger.update(id, { disabled: undefined })
      await supervisor.settled()
    }),
    disable: control('disable', async (id) => {
      ledger.update(id, { disabled: true })
      await supervisor.settled()
    }),
    reload: control('reload', async (id) => {
      requireEnabled(id)
      await supervisor.folder?.scanNow()
      forgive(id)
      const before = runtime.current.get(id)
      requests.restart.add(id)
      await supervisor.settled()
      const after = runtime.current.get(id)
      const restarted = after?.visible && after !== before
      requireNoErrors(id, restarted ? `${id} restarted, but not with all that has changed` : `${id} did not reload`)
    }),
    force: control('force', async (id) => {
      requireEnabled(id)
      await supervisor.folder?.scanNow()
      forgive(id)
      await settleForcing(id, true)
      requireNoErrors(id, `${id} cannot be forced`)
    }),
    rollback: control<RollbackOptions>('rollback', async (id, { to, undo, force } = {}) => {
      requireEnabled(id)
      const before = catalog.pinOf(id)
      const target = undo ? undefined : await openKept(id, to)
      const fromFolder = catalog.offersOf(id).length === 1 && catalog.offersOf(id)[0]?.hash === target?.hash
      forgive(id)
      catalog.pin(id, fromFolder ? undefined : target)
      await settleForcing(id, force)
      if (!target || runtime.current.get(id)?.build.hash === target.hash) return
      const problems = errorsOf(id).map((problem) =>
        problem.code === 'UPGRADE_HELD'
          ? { ...problem, hint: 'Roll that dependent back first, or add --force.' }
          : problem,
      )
      catalog.pin(id, before)
      await supervisor.settled()
      requireNoErrors(id, `${id} was not rolled back`, problems)
    }),
    remove: control('remove', async (id) => {
      await supervisor.rescan()
      if (!supervisor.verdictOn(id)) return
      const folders = foldersHolding(supervisor, id)
      if (root === undefined || folders.length === 0) {
        const message = `${id} is part of the application, and has no folder to remove`
        throw new MortiseError('CHANGE_REFUSED', message, 'Disable it instead.', { statusCode: 409 })
      }
      for (const folder of folders) await removeFolder(root, folder, id)
      await supervisor.rescan()
      if (!supervisor.verdictOn(id)) ledger.forget(id)
    }),
    builds(id) {
      requireKnown(id)
      return ledger.plugins.get(id)?.kept ?? []
    },
    history: (id) => ledger.history().filter(({ plugin }) => id === undefined || plugin === id),
  }

  async function openKept(id: string, to: string | undefined) {
    const kept = ledger.plugins.get(id)?.kept ?? []
    const running = runtime.current.get(id)?.build.hash ?? supervisor.verdictOn(id)?.build.hash
    const others = kept.filter(({ hash }) => hash !== running).sort((a, b) => compareText(b.at, a.at))
    const since = kept.find(({ hash }) => hash === running)?.at
    const matches = ({ version, hash }: KeptBuild) =>
      version === to?.replace(/^v/, '') || (!!to && to.length >= 4 && hash.startsWith(to))
    const chosen =
      to === undefined ? others.find(({ at }) => !since || at <= since) : (others.find(matches) ?? kept.find(matches))
    const build = chosen && (await catalog.open(id, chosen.hash))
    if (build) return build
    if (chosen && catalog.trust) requireNoErrors(id, `${id} was not rolled back`, await catalog.faultsIn(id, chosen))
    const list = kept.map(({ version, hash }) => `${version} (${hash.slice(0, 8)})`).join(', ') || 'none'
    const message = `${id} has no ${to === undefined ? 'earlier build' : `kept build "${to}"`} to roll back to`
    throw new MortiseError('BUILD_NOT_KEPT', message, `Copy the build that you want into the folder. Kept: ${list}.`, {
      statusCode: 409,
    })
  }
}
