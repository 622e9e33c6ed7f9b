import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { z } from 'zod'
import { CLUSTER_FILE } from '../builds/data-folder.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown } from '../problems/thrown.ts'

const schema = z.object({ database: z.string(), obeyed: z.array(z.string()) })

/** Marks a data folder whose data is in PostgreSQL, and lists the orders that its host has carried out. */
export type ClusterFile = z.output<typeof schema>

/** A URL without its user and password. */
export function addressOf(url: string): string {
  return URL.canParse(url) ? new URL(url).host + new URL(url).pathname : ''
}

export function readClusterFile(dataPath: string): ClusterFile | undefined {
  const file = join(dataPath, CLUSTER_FILE)
  try {
    return existsSync(file) ? schema.parse(JSON.parse(readFileSync(file, 'utf8'))) : undefined
  } catch (cause) {
    const hint = 'Delete it. The host then carries out the standing uploads, rollbacks and removals again.'
    throw new MortiseError('DATA_DAMAGED', `${file} cannot be read (${describeThrown(cause)})`, hint, { cause })
  }
}

export function writeClusterFile(dataPath: string, contents: ClusterFile): void {
  const file = join(dataPath, CLUSTER_FILE)
  writeFileSync(`${file}.new`, `${JSON.stringify(contents)}\n`, { flush: true })
  renameSync(`${file}.new`, file)
}

/** Without this, a forgotten --database would serve stale or empty data as if nothing were wrong. */
export function requireOwnData(dataPath: string): void {
  const database = readClusterFile(dataPath)?.database
  if (database === undefined) return
  throw new MortiseError(
    'DATABASE_NEEDED',
    `the data of the folder ${dataPath} is in PostgreSQL, at ${database}`,
    `Give --database or MORTISE_DATABASE. To go back to the folder's SQLite files, delete its ${CLUSTER_FILE}.`,
  )
}
