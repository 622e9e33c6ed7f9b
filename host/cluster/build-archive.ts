import { join, posix } from 'node:path'
import type { Readable } from 'node:stream'
import type { DataFolder } from '../builds/data-folder.ts'
import { surveyFolder } from '../builds/survey.ts'
import { takeSnapshot } from '../builds/take-snapshot.ts'
import type { Supervisor } from '../operations/supervisor.ts'
import { MortiseError } from '../problems/mortise-error.ts'

/** What the loader adds to a snapshot, which is no part of the build. */
const CONVERTED = /\.mortise\.cjs(\.map)?(\.draft)?$/

/** A snapshot as a zip, for hosts that never had that build. */
export async function zipOfSnapshot(dir: string): Promise<Readable> {
  const { files, links } = await surveyFolder(dir, dir)
  const zip = new (await import('yazl')).default.ZipFile()
  const output = zip.outputStream as Readable
  zip.on('error', (error) => output.destroy(error))
  for (const { path } of files) if (!CONVERTED.test(path)) zip.addFile(join(dir, path), path)
  for (const { path, target, outside } of links) {
    zip.addBuffer(Buffer.from(outside ? target : posix.relative(posix.dirname(path), target)), path, { mode: 0o120777 })
  }
  zip.end()
  return output
}

/** Makes the build in a zip one that can be rolled back to, and gives its hash. Trusted keys apply as to any other. */
export async function keepBuild(
  zip: string,
  id: string,
  { store, ledger }: DataFolder,
  supervisor: Supervisor,
): Promise<string> {
  const folder = supervisor.catalog.offersOf(id)[0]?.folder ?? id
  const keep = async () => {
    const offer = await takeSnapshot(
      store,
      folder,
      await surveyFolder(zip, folder),
      undefined,
      supervisor.catalog.trust,
    )
    if (!offer?.code || offer.id !== id) {
      const message = `the build to roll back to cannot be used: ${offer?.problems[0]?.message}`
      throw new MortiseError('BUILD_NOT_KEPT', message, "Copy that build into this host's plugins folder.")
    }
    const { hash, version } = offer
    const { kept = [] } = ledger.plugins.get(id) ?? {}
    const earliest = { hash, version: String(version), folder, at: new Date(0).toISOString() }
    if (!kept.some((build) => build.hash === hash)) ledger.update(id, { kept: [...kept, earliest] })
    return hash
  }
  return supervisor.folder?.betweenScans(keep) ?? keep()
}
