import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

/** How commands on this machine reach the running host. Only the user who runs it can read the file. */
export interface HostFile {
  readonly url: string
  readonly token: string
  readonly pid: number
}

const NAME = 'host.json'

export function writeHostFile(data: string, contents: HostFile): void {
  const draft = join(data, `${NAME}.draft`)
  writeFileSync(draft, JSON.stringify(contents), { mode: 0o600 })
  renameSync(draft, join(data, NAME))
}

export function readHostFile(data: string): HostFile {
  return JSON.parse(readFileSync(join(data, NAME), 'utf8'))
}

export function removeHostFile(data: string): void {
  rmSync(join(data, NAME), { force: true })
}
