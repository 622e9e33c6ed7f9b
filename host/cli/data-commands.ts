import { existsSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { text } from 'node:stream/consumers'
import { pino } from 'pino'
import { resolveOptions } from '../config/options.ts'
import { createFooting } from '../host-data.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { fromText } from '../settings/fields.ts'
import type { SettingView } from '../settings/settings-desk.ts'
import { connect, type Flags } from './host-client.ts'
import { withAccess } from './maintenance.ts'
import { print } from './operate.ts'
import { formatTable, printable } from './report.ts'

export async function backup(dir: string, flags: Flags): Promise<void> {
  const path = resolve(dir)
  const answer = await withAccess(flags, (host) => host.call('POST', '/api/backup', { path }))
  const first = existsSync(join(path, 'database.dump')) ? 'load database.dump with pg_restore, and ' : ''
  print(flags, answer, () =>
    printable(`Backed up to ${path}. To restore it, ${first}serve with that folder as --data.`),
  )
}

export async function moveData(flags: Flags): Promise<void> {
  const { data, database } = resolveOptions(flags, process.env).options
  if (database === undefined)
    throw new MortiseError('USAGE', 'there is no database to move into', 'Give --database or MORTISE_DATABASE.')
  const mover = await import('../cluster/move-data.ts')
  const footing = createFooting(pino({ level: 'silent' }), {})
  const moved = await mover.moveData(resolve(data), database, footing).finally(() => footing.teardown.dispose())
  print(flags, { moved }, () =>
    [
      formatTable([
        ['DATA OF', 'TABLES', 'ROWS'],
        ...moved.map(({ owner, tables, rows }) => [owner, `${tables}`, `${rows}`]),
      ]),
      ...moved.flatMap(({ owner, notes }) => notes.map((note) => printable(`${owner}: ${note}.`))),
      'Every row was read back, and matches. Serve with --database from here on. The SQLite files are still there.',
    ].join('\n'),
  )
}

export async function purge(id: string, flags: Flags): Promise<void> {
  const answer = await withAccess(flags, (host) => host.call('DELETE', `/api/plugins/${encodeURIComponent(id)}/data`))
  print(flags, answer, () => `The data and stored settings of ${id} were deleted.`)
}

export async function settings(id: string, assignments: readonly string[], flags: Flags): Promise<void> {
  const host = connect(flags)
  const path = `/api/plugins/${encodeURIComponent(id)}/settings`
  let answer = await host.call<{ settings: SettingView[] }>('GET', path)
  const changes = new Map<string, unknown>(((flags.unset as string[] | undefined) ?? []).map((key) => [key, null]))
  for (const assignment of assignments) {
    const [, key, given] = /^([^=]+)=(.*)$/s.exec(assignment) ?? []
    if (key === undefined || given === undefined)
      throw new MortiseError(
        'USAGE',
        'a setting is given as KEY=VALUE',
        `For example: mortise settings ${id} pageSize=20`,
      )
    const typed = given === '-' ? (await text(process.stdin)).replace(/\r?\n$/, '') : given
    const field = answer.settings.find((setting) => setting.key === key)
    changes.set(key, field ? fromText(typed, field) : typed)
  }
  if (changes.size > 0) answer = await host.call('PATCH', path, Object.fromEntries(changes))
  const rows = answer.settings.map(({ key, value, source, description }) => {
    return [key, source === 'unset' ? '-' : (JSON.stringify(value) ?? '[secret]'), source, description]
  })
  print(flags, answer, () =>
    rows.length > 0 ? formatTable([['SETTING', 'VALUE', 'FROM', 'MEANING'], ...rows]) : `${id} has no settings.`,
  )
}
