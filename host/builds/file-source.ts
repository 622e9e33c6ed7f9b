import { constants } from 'node:fs'
import { copyFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { Disk } from './disk.ts'
import { hashFile } from './file-hash.ts'

/** The way to a plugin's files, in a folder or a zip. Paths are those of its survey. */
export interface FileSource {
  read(path: string): Promise<Buffer>
  hash(path: string): Promise<string>
  copy(path: string, destination: string): Promise<void>
}

export function folderSource(dir: string, disk: Disk): FileSource {
  return {
    read: (path) => disk.read(join(dir, path)),
    hash: (path) => hashFile(join(dir, path)),
    copy: (path, destination) => copyFile(join(dir, path), destination, constants.COPYFILE_FICLONE),
  }
}
