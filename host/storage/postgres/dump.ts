import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { MortiseError } from '../../problems/mortise-error.ts'
import { codeOf, propertyOf } from '../../problems/thrown.ts'
import { SCHEMA_PATTERN } from './schemas.ts'

const DUMP_FILE = 'database.dump'

/** Writes all of Mortise's schemas, as they are at one instant, in the form that pg_restore reads. */
export async function dumpSchemas(url: string, folder: string): Promise<void> {
  // The password goes in the environment, since other users of the machine can see a program's arguments.
  const address = new URL(url)
  const password = address.searchParams.get('password') ?? decodeURIComponent(address.password)
  address.password = ''
  for (const own of ['password', 'uselibpqcompat']) if (address.searchParams.has(own)) address.searchParams.delete(own)
  const env = { ...process.env, ...(password && { PGPASSWORD: password }) }
  const options = [
    '--format=custom',
    '--no-password',
    `--schema=${SCHEMA_PATTERN}`,
    `--file=${join(folder, DUMP_FILE)}`,
  ]
  await promisify(execFile)('pg_dump', [...options, `--dbname=${address.href}`], { env }).catch((thrown) => {
    const why = codeOf(thrown) === 'ENOENT' ? 'pg_dump is not installed' : String(propertyOf(thrown, 'stderr')).trim()
    const hint = "The host needs PostgreSQL's pg_dump on its PATH, in a version no older than the server's."
    throw new MortiseError('BACKUP_FAILED', `no backup was made: ${why}`, hint, { statusCode: 409 })
  })
}
