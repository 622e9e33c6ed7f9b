import { Readable } from 'node:stream'
import type { AuditLog } from '../accounts/audit-log.ts'
import { readCandidate } from '../builds/read-candidate.ts'
import type { Uploads } from '../uploads/uploads.ts'
import { highest, type NewOrder } from './order-book.ts'
import { passOn, type Sharing, versionHeld } from './shared-controls.ts'

export interface SharedUploads extends Uploads {
  /** Sends an upload that is being installed here to the other hosts now, as its migrations will stop their build. */
  beforeMigration(plugin: string): Promise<void>
}

/** Uploads that wait in the database, so that one host may preview what another installs. */
export function shareUploads(sharing: Sharing, audit: AuditLog): SharedUploads {
  const { own, book, follower } = sharing
  const { uploads } = own
  let installing: NewOrder | undefined

  const install = async (id: string, plugin: string, actor: string, zip: string) => {
    const { hash, version } = await readCandidate(zip, { folder: `${plugin}.zip`, hashed: true })
    const order = {
      id,
      plugin,
      actor,
      hash,
      kind: 'upload',
      ceiling: highest([version, versionHeld(own, plugin)]),
    } as const
    installing = order
    await uploads.put(plugin, zip, actor).finally(() => {
      installing = undefined
    })
    return passOn(sharing, order)
  }

  return {
    ...uploads,
    async receive(body, by, announcedBytes) {
      const chunks: Buffer[] = []
      // The body is left open on failure, so that it can be answered. The size limit ends the reading.
      async function* keepingCopy() {
        for await (const chunk of body.iterator({ destroyOnReturn: false })) {
          chunks.push(Buffer.from(chunk))
          yield chunk
        }
      }
      const preview = await uploads.receive(Readable.from(keepingCopy(), { objectMode: false }), by, announcedBytes)
      await book.store(preview.id, preview.plugin.id, by, chunks)
      await book.release(preview.id)
      return preview
    },

    async install(id, by) {
      if (!uploads.enabled) return uploads.install(id, by)
      await follower.catchUp()
      const plugin = await book.take(id)
      const others = await follower.inTurn(() =>
        follower
          .withZip(id, (zip) => install(id, plugin, by, zip))
          .catch(async (thrown) => {
            await book.release(id).catch(() => {})
            throw thrown
          }),
      )
      await others()
    },

    async discard(id, by) {
      if (!uploads.enabled) return uploads.discard(id, by)
      const subject = await book.take(id)
      await book.forget(id)
      audit.record({ actor: by, action: 'upload.discard', subject })
    },

    async beforeMigration(plugin) {
      if (installing?.plugin === plugin) await book.give(installing, true)
    },
  }
}
