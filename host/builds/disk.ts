import { type Dirent, lstatSync, readdirSync, readFileSync, realpathSync, type Stats } from 'node:fs'
import { lstat, readdir, readFile, realpath } from 'node:fs/promises'

/** The calls that a scan makes for every plugin. */
export interface Disk {
  list(path: string): Promise<Dirent[]>
  lstat(path: string): Promise<Stats>
  realpath(path: string): Promise<string>
  read(path: string): Promise<Buffer>
}

/** For a host that is serving: a slow or hung mount must not hold up its requests. */
export const BACKGROUND_DISK: Disk = {
  list: (path) => readdir(path, { withFileTypes: true }),
  lstat: (path) => lstat(path),
  realpath: (path) => realpath(path),
  read: (path) => readFile(path),
}

/** For start-up and `check`. Handing a call to another thread costs several times as much as the call. */
export const BLOCKING_DISK: Disk = {
  list: async (path) => readdirSync(path, { withFileTypes: true }),
  lstat: async (path) => lstatSync(path),
  realpath: async (path) => realpathSync.native(path),
  read: async (path) => readFileSync(path),
}
