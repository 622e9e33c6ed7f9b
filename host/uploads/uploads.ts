import { join } from 'node:path'
import type { Readable } from 'node:stream'
import { hashFile } from '../builds/file-hash.ts'
import type { Footing, HostData } from '../host-data.ts'
import { isPluginId } from '../manifest/names.ts'
import type { Supervisor } from '../operations/supervisor.ts'
import { invalidArgument } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown } from '../problems/thrown.ts'
import type { Forecast } from './forecast.ts'
import { appraiseZip, installZip, type Site } from './install-zip.ts'
import { PendingUploads, UPLOAD_BYTE_LIMIT, type Upload, uploadTooLarge } from './pending.ts'

export interface UploadPreview extends Forecast {
  readonly id: string
  readonly plugin: { readonly id: string; readonly version: string; readonly name: string }
}

/** Installing plugins from zips. `by` names who asked, for the history and the audit log. */
export interface Uploads {
  readonly enabled: boolean
  readonly limitBytes: number
  /** Saves a zip and says what it would change. Installs nothing, and runs none of its code. */
  receive(body: Readable, by: string, announcedBytes?: number): Promise<UploadPreview>
  /** A refused upload stays pending, so that it can be tried again once the cause is gone. */
  install(uploadId: string, by: string): Promise<void>
  discard(uploadId: string, by: string): Promise<void>
  /**
   * Puts a zip (its path or its bytes) into the plugins folder as plugin `id`, and applies it. If that is refused, it
   * rejects with the reason and leaves the folder as it was. Works with uploads turned off.
   */
  put(id: string, zip: string | Uint8Array, by: string): Promise<void>
}

export interface UploadInputs extends Footing, Pick<HostData, 'dataPath' | 'data' | 'accounts'> {
  readonly supervisor: Supervisor
  readonly root: string | undefined
  readonly enabled: boolean
}

export function createUploads({
  supervisor,
  root,
  dataPath,
  data,
  accounts,
  teardown,
  ...inputs
}: UploadInputs): Uploads {
  const enabled = inputs.enabled && root !== undefined
  const pending = new PendingUploads(join(dataPath, 'uploads'))
  teardown.add({ what: 'deleting pending uploads', dispose: () => pending.clear() })

  const siteIf = (allowed: boolean): Site => {
    if (allowed && root !== undefined) return { supervisor, root }
    const [message, hint] =
      root === undefined
        ? ['this host has no plugins folder to upload to', 'Start it with one.']
        : ['uploads are turned off on this host', 'Copy the zip into the plugins folder, or start with --uploads on.']
    throw new MortiseError('UPLOADS_OFF', message, hint, { statusCode: 403 })
  }
  const audit = (actor: string, action: string, subject: string, detail: string) =>
    accounts.audit.record({ actor, action: `upload.${action}`, subject, detail })

  const put = async (id: string, zip: string | Uint8Array, by: string) => {
    if (!isPluginId(id)) throw invalidArgument('put', 'a plugin id', id)
    const versionNow = () => supervisor.runtime.current.get(id)?.build.version
    const from = versionNow()
    const record = (outcome: 'done' | 'refused', reason?: string) => {
      supervisor.journal.record({ plugin: id, action: 'upload', outcome, from, to: versionNow(), reason, by })
      data.ledger.save()
    }
    await installZip(siteIf(true), id, zip).catch((thrown) => {
      record('refused', describeThrown(thrown))
      throw thrown
    })
    record('done')
  }

  return {
    enabled,
    limitBytes: UPLOAD_BYTE_LIMIT,
    put: (id, zip, by) => supervisor.inTurn(() => put(id, zip, by)),

    async receive(body, by, announcedBytes = 0) {
      const site = siteIf(enabled)
      let upload: Upload | undefined
      try {
        if (announcedBytes > UPLOAD_BYTE_LIMIT) throw uploadTooLarge()
        upload = await pending.receive(body)
        const { offer, replaces, changes, problems, installable } = await appraiseZip(site, upload.path, 'upload.zip')
        const plugin = { id: offer.id, version: String(offer.version), name: offer.manifest?.name ?? offer.id }
        audit(by, 'receive', plugin.id, `${plugin.version}, SHA-256 ${await hashFile(upload.path)}`)
        upload.plugin = plugin
        await pending.release(upload)
        return { id: upload.id, plugin, replaces, changes, problems, installable }
      } catch (thrown) {
        if (upload) await pending.drop(upload)
        audit(by, 'refuse', 'a zip', describeThrown(thrown))
        throw thrown
      }
    },

    async install(uploadId, by) {
      siteIf(enabled)
      const upload = pending.take(uploadId)
      const { id } = upload.plugin
      await supervisor.inTurn(async () => {
        await put(id, upload.path, by).catch(async (thrown) => {
          await pending.release(upload)
          throw thrown
        })
        await pending.drop(upload)
      })
    },

    async discard(uploadId, by) {
      siteIf(enabled)
      const upload = pending.take(uploadId)
      await pending.drop(upload)
      audit(by, 'discard', upload.plugin.id, upload.plugin.version)
    },
  }
}
