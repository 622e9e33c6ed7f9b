import type { KeyObject } from 'node:crypto'
import { stat } from 'node:fs/promises'
import { join } from 'node:path'
import { isZipName } from '../builds/discover.ts'
import { SIGNATURE_FILE } from '../builds/signature.ts'
import { packPlugin, type Shipped } from './pack-plugin.ts'
import { cannotShip, readParcel, signParcel } from './parcel.ts'
import { writeWhole } from './write-whole.ts'

/** Signs a folder or a zip where it lies. */
export async function signPlugin(path: string, key: KeyObject): Promise<Shipped> {
  if (isZipName(path) && (await stat(path).catch(() => undefined))?.isFile())
    return packPlugin(path, { out: path, key })
  const parcel = await readParcel(path)
  const { id, version } = parcel.manifest
  // A host with trusted keys would refuse the folder for them, signed or not.
  const unlisted = parcel.warnings.find(({ code }) => code === 'FILES_UNLISTED')
  if (unlisted) throw cannotShip(id, [{ ...unlisted, severity: 'error' }])

  const { manifestFile, files } = signParcel(parcel, key)
  const changed = files.filter((file) => file.path === SIGNATURE_FILE)
  if (!parcel.manifest.files) changed.unshift(manifestFile)
  for (const file of changed) await writeWhole(join(path, file.path), file.bytes)
  return { id, version, path, warnings: parcel.warnings }
}
