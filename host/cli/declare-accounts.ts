import type { Command } from 'commander'
import { collect, hostCommand } from './command-options.ts'

const load = () => import('./account-commands.ts')
const STDIN = 'read the password from standard input; otherwise it is asked for, or off a terminal made up'

export function declareAccountCommands(program: Command): void {
  program.commandsGroup('Accounts (these work whether or not the host is running):')
  const user = program.command('user').description('add, list, reset and disable users')
  hostCommand(user, 'add <name>', 'add a user')
    .option('--admin', 'make the user an administrator')
    .option('--role <role>', 'give a role; repeatable', collect)
    .option('--password-stdin', STDIN)
    .action(async (name, flags) => (await load()).addUser(name, flags))
  hostCommand(user, 'list', 'list the users').action(async (flags) => (await load()).listUsers(flags))
  hostCommand(user, 'reset <name>', 'set a new password')
    .option('--password-stdin', STDIN)
    .action(async (name, flags) => (await load()).resetUser(name, flags))
  hostCommand(user, 'disable <name>', 'sign a user out and keep them out').action(async (name, flags) =>
    (await load()).setDisabled(name, true, flags),
  )
  hostCommand(user, 'enable <name>', 'let a user in again').action(async (name, flags) =>
    (await load()).setDisabled(name, false, flags),
  )
  hostCommand(user, 'roles <name> [roles...]', "replace a user's roles").action(async (name, roles, flags) =>
    (await load()).setRoles(name, roles, flags),
  )
  hostCommand(user, 'remove <name>', 'delete a user').action(async (name, flags) =>
    (await load()).remove('users', name, flags),
  )

  const role = program.command('role').description('say which permissions each role grants')
  hostCommand(role, 'set <name> [permissions...]', 'create or replace a role')
    .option('--description <text>', 'what it is for')
    .action(async (name, permissions, flags) => (await load()).setRole(name, permissions, flags))
  hostCommand(role, 'list', 'list the roles').action(async (flags) => (await load()).listRoles(flags))
  hostCommand(role, 'remove <name>', 'delete a role').action(async (name, flags) =>
    (await load()).remove('roles', name, flags),
  )

  const token = program.command('token').description('make and revoke API tokens')
  hostCommand(token, 'add <user> <name>', 'make a token that acts as the user, and print it once')
    .option('--days <days>', 'expire after this many days')
    .action(async (owner, name, flags) => (await load()).addToken(owner, name, flags))
  hostCommand(token, 'list', 'list the tokens').action(async (flags) => (await load()).listTokens(flags))
  hostCommand(token, 'revoke <id>', 'revoke a token').action(async (id, flags) =>
    (await load()).remove('tokens', id, flags),
  )

  hostCommand(program, 'audit', 'show who did what, and when')
    .option('--limit <count>', 'how many of the latest entries', '100')
    .action(async (flags) => (await load()).listAudit(flags))
}
