import pLimit from 'p-limit'
import type { Offer } from './build.ts'
import { hashOfBuild } from './build-hash.ts'
import { withContents } from './contents.ts'
import type { Disk } from './disk.ts'
import { inspectFolder } from './inspect.ts'
import { surveyFolder } from './survey.ts'
import type { TrustedKeys } from './trusted-keys.ts'

export interface ReadOptions {
  /** Its name in the plugins folder. */
  readonly folder: string
  /** How problems name it. Default: `folder`. */
  readonly label?: string
  readonly trust?: TrustedKeys
  /** Works out the hash that its snapshot would have. Otherwise its real path stands in, which reads less. */
  readonly hashed?: boolean
  readonly disk?: Disk
}

/** What a folder or zip would offer a host, learned without taking a snapshot. */
export async function readCandidate(
  path: string,
  { folder, label = folder, trust, hashed, disk }: ReadOptions,
): Promise<Offer> {
  return withContents(await surveyFolder(path, label, disk), label, async (contents) => {
    const { files, links, ...reading } = await inspectFolder(contents, label, false, trust)
    const withHash = async (file: (typeof files)[number]) => ({ ...file, hash: await contents.source.hash(file.path) })
    const hash = hashed ? hashOfBuild(await pLimit(8).map(files, withHash), links) : contents.dir
    return { ...reading, folder, hash, stamp: contents.stamp }
  })
}
