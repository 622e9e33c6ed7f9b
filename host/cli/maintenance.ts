import { existsSync } from 'node:fs'
import { pino } from 'pino'
import { operator } from '../accounts/identify.ts'
import { addAccountApi } from '../api/account-api.ts'
import { addDataApi } from '../api/data-api.ts'
import { createHostApp } from '../api/host-app.ts'
import { addressOf, readClusterFile } from '../cluster/cluster-file.ts'
import { resolveOptions } from '../config/options.ts'
import { createFooting, openHostData } from '../host-data.ts'
import { createDataControls } from '../operations/data-controls.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { codeOf } from '../problems/thrown.ts'
import { answerOf, connect, dataFolderOf, type Flags, type HostClient } from './host-client.ts'

/**
 * Runs a command against the running host, so that it holds at once. If there is none, the same routes
 * are run here on the data folder or the database, with no plugins.
 * Only a command that may `create` makes a new folder.
 */
export async function withAccess<T>(
  flags: Flags,
  command: (host: HostClient) => Promise<T>,
  create = false,
): Promise<T> {
  const { database } = resolveOptions(flags, process.env).options
  const folder = dataFolderOf(flags)
  const ownFolder = database === undefined || readClusterFile(folder)?.database === addressOf(database)
  try {
    // A host that runs on some other database must not be the one to answer for the database that was named.
    if (ownFolder || flags.database === undefined) return await command(connect(flags))
  } catch (thrown) {
    if (codeOf(thrown) !== 'HOST_NOT_RUNNING') throw thrown
  }
  const path = ownFolder ? folder : undefined
  if (path && !create && !existsSync(path))
    throw new MortiseError('USAGE', `there is no data folder ${path}`, 'Name it with --data.')
  const footing = createFooting(pino({ level: 'silent' }), {})
  try {
    const data = await openHostData(path, footing, database)
    const app = createHostApp(() => operator('command line'), footing.log, false)
    addAccountApi(app, data.accounts)
    addDataApi(app, createDataControls(data, data.storedSettings, data.accounts.audit))
    return await command({
      async call(method, url, body) {
        const response = await app.inject({ method, url, payload: JSON.stringify(body) })
        return answerOf(response.statusCode, response.json())
      },
    })
  } finally {
    await footing.teardown.dispose()
  }
}
