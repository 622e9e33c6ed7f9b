import type { AuditLog } from '../accounts/audit-log.ts'
import { isPluginId } from '../manifest/names.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { StoredSettings } from '../settings/stored-settings.ts'
import { type BackupSource, backUp } from '../storage/backup.ts'
import type { Peers } from '../storage/peers.ts'
import { APPLICATION, type ControlOptions } from './controls.ts'
import type { Supervisor } from './supervisor.ts'

export interface DataControls {
  /** Copies the data folder, as it is at one instant, to a new folder. */
  backup(path: string, options?: ControlOptions): Promise<void>
  /** Deletes a plugin's database and stored settings. The plugin must not be running. */
  purge(id: string, options?: ControlOptions): Promise<void>
}

/** Without a `supervisor`, no plugins run. */
export function createDataControls(
  source: BackupSource & { readonly peers: Peers },
  settings: StoredSettings,
  audit: AuditLog,
  supervisor?: Supervisor,
): DataControls {
  return {
    async backup(path, { by = APPLICATION } = {}) {
      await audit.flush()
      const copy = () => backUp(source, path)
      await (supervisor ? supervisor.keepingBuilds(copy) : copy())
      audit.record({ actor: by, action: 'data.backed-up', subject: path })
    },
    async purge(id, { by = APPLICATION } = {}) {
      const elsewhere = (await source.peers.others()).find(({ plugins }) =>
        plugins.some((plugin) => plugin.id === id && (plugin.state === 'active' || plugin.state === 'idle')),
      )
      const here = supervisor?.runtime.busy.has(id) || supervisor?.runtime.instances.some((other) => other.id === id)
      if (here || elsewhere) {
        const message = `${id} is running${here ? '' : ` on ${elsewhere?.name}`}, so its data was not deleted`
        const hint = `Run "mortise disable ${id}" or "mortise remove ${id}" first.`
        throw new MortiseError('PLUGIN_RUNNING', message, hint, { statusCode: 409 })
      }
      await source.storage.survey?.()
      if (!isPluginId(id) || !(source.storage.storeOf(id).exists || settings.of(id).size > 0)) {
        throw new MortiseError('DATA_UNKNOWN', `there is no data of a plugin "${id}"`, 'Check the id.', {
          statusCode: 404,
        })
      }
      await source.storage.purge(id)
      const cleared = Object.fromEntries([...settings.of(id).keys()].map((key) => [key, null]))
      await settings.save(id, cleared, { actor: by, action: 'plugin.purged', subject: id })
      await supervisor?.retry(id)
    },
  }
}
