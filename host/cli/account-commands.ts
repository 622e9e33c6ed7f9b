import { randomBytes } from 'node:crypto'
import { text } from 'node:stream/consumers'
import { ADMINISTRATOR_ROLE } from '../accounts/access.ts'
import type { AuditEntry } from '../accounts/audit-log.ts'
import type { Role } from '../accounts/roles.ts'
import type { TokenSummary } from '../accounts/tokens.ts'
import type { UserSummary } from '../accounts/users.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { Flags, HostClient } from './host-client.ts'
import { withAccess } from './maintenance.ts'
import { formatTime, print } from './operate.ts'
import { formatTable, printable } from './report.ts'

const at = (collection: string, name: string) => `/api/${collection}/${encodeURIComponent(name)}`

async function send(
  flags: Flags,
  request: Parameters<HostClient['call']>,
  done: string,
  extra: object = {},
): Promise<void> {
  const answer = await withAccess(
    flags,
    (host) => host.call<object>(...request),
    request[0] !== 'DELETE' && request[0] !== 'PATCH',
  )
  print(flags, { ...answer, ...extra }, () => done.split('\n').map(printable).join('\n'))
}

async function table<T>(flags: Flags, path: string, head: string[], rows: (answer: T) => string[][]): Promise<void> {
  const answer = await withAccess(flags, (host) => host.call<T>('GET', path))
  print(flags, answer, () => formatTable([head, ...rows(answer)]))
}

/** Never from an argument, which other users of the machine can see. With nobody to ask, one is made up. */
async function choosePassword(flags: Flags): Promise<{ password: string; made: boolean }> {
  if (flags.passwordStdin)
    return { password: (await text(process.stdin)).replace(/^\ufeff/, '').replace(/\r?\n$/, ''), made: false }
  if (!process.stdin.isTTY) return { password: randomBytes(15).toString('base64url'), made: true }
  const { default: ask } = await import('@inquirer/password')
  const answer = (message: string) =>
    ask({ message }).catch(() => {
      throw new MortiseError('CANCELLED', 'nothing was changed', '')
    })
  const password = await answer('Password:')
  if (password !== (await answer('Again:')))
    throw new MortiseError('PASSWORD_INVALID', 'the two passwords differ', 'Try again.')
  return { password, made: false }
}

export async function addUser(name: string, flags: Flags): Promise<void> {
  const { password, made } = await choosePassword(flags)
  const roles = [...((flags.role as string[] | undefined) ?? []), ...(flags.admin ? [ADMINISTRATOR_ROLE] : [])]
  await send(
    flags,
    ['POST', '/api/users', { name, password, roles }],
    `Added ${name}.${made ? `\nPassword: ${password}` : ''}`,
    made ? { password } : {},
  )
}

export async function resetUser(name: string, flags: Flags): Promise<void> {
  const { password, made } = await choosePassword(flags)
  const done = `${name} has a new password, and is signed out everywhere.${made ? `\nPassword: ${password}` : ''}`
  await send(flags, ['PATCH', at('users', name), { password }], done, made ? { password } : {})
}

export function setDisabled(name: string, disabled: boolean, flags: Flags): Promise<void> {
  return send(flags, ['PATCH', at('users', name), { disabled }], `${name} is ${disabled ? 'disabled' : 'enabled'}.`)
}

export function setRoles(name: string, roles: string[], flags: Flags): Promise<void> {
  return send(flags, ['PATCH', at('users', name), { roles }], `${name} has the roles: ${roles.join(', ') || 'none'}.`)
}

export function remove(collection: 'users' | 'roles' | 'tokens', name: string, flags: Flags): Promise<void> {
  return send(flags, ['DELETE', at(collection, name)], `${collection === 'tokens' ? 'Revoked' : 'Removed'} ${name}.`)
}

export function setRole(name: string, permissions: string[], flags: Flags): Promise<void> {
  const body = { permissions, description: flags.description }
  return send(flags, ['PUT', at('roles', name), body], `${name} grants: ${permissions.join(', ') || 'nothing'}.`)
}

export async function addToken(user: string, name: string, flags: Flags): Promise<void> {
  const body = { user, name, expiresInDays: flags.days === undefined ? undefined : Number(flags.days) }
  const answer = await withAccess(flags, (host) => host.call<{ token: string }>('POST', '/api/tokens', body))
  print(flags, answer, () => answer.token)
  if (process.stdout.isTTY) console.error('Keep it now: it is not shown again.')
}

export function listUsers(flags: Flags): Promise<void> {
  return table<{ users: UserSummary[] }>(flags, '/api/users', ['USER', 'ROLES', 'STATE'], ({ users }) =>
    users.map(({ name, roles, disabled }) => [name, roles.join(', ') || '-', disabled ? 'disabled' : 'enabled']),
  )
}

export function listRoles(flags: Flags): Promise<void> {
  return table<{ roles: Role[] }>(flags, '/api/roles', ['ROLE', 'PERMISSIONS', 'DESCRIPTION'], ({ roles }) =>
    roles.map(({ name, permissions, description }) => [
      name,
      name === ADMINISTRATOR_ROLE ? 'all' : permissions.join(', ') || '-',
      description,
    ]),
  )
}

export function listTokens(flags: Flags): Promise<void> {
  return table<{ tokens: TokenSummary[] }>(flags, '/api/tokens', ['ID', 'USER', 'NAME', 'EXPIRES'], ({ tokens }) =>
    tokens.map(({ id, user, name, expiresAt }) => [id, user, name, expiresAt ? formatTime(expiresAt) : 'never']),
  )
}

export function listAudit(flags: Flags): Promise<void> {
  const path = `/api/audit?limit=${encodeURIComponent(String(flags.limit))}`
  return table<{ entries: AuditEntry[] }>(flags, path, ['TIME', 'WHO', 'WHAT', 'TO', 'DETAIL'], ({ entries }) =>
    entries
      .toReversed()
      .map(({ at, actor, action, subject, detail }) => [formatTime(at), actor, action, subject, detail]),
  )
}
