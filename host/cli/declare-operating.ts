import { type Command, Option } from 'commander'
import { optionSchemas } from '../config/config-file.ts'
import { DEFAULTS, flagOf, OPTION_NAMES } from '../config/options.ts'
import { collect, type Finish, formatOption, hostCommand } from './command-options.ts'
import type { Action } from './operate.ts'

const ACTIONS: Record<Action, string> = {
  enable: 'let a disabled plugin run',
  disable: 'stop a plugin, and keep it stopped',
  reload: 'start a fresh instance, or try a failed build again',
  force: 'let a held upgrade through, stopping the dependents that it breaks',
  rollback: "run a kept build until the plugin's folder holds a new one",
  remove: "delete a plugin's folder, and keep its data",
}

const operate = () => import('./operate.ts')
const data = () => import('./data-commands.ts')

export function declareOperatingCommands(program: Command, finish: Finish): void {
  program.commandsGroup('Running a host:')
  const serve = program
    .command('serve')
    .description('run the host')
    .option('--config <file>', 'the config file (default: mortise.config.json)')
  for (const name of OPTION_NAMES) {
    const fallback = name in DEFAULTS ? ` (default: ${Reflect.get(DEFAULTS, name)})` : ''
    serve.option(`${flagOf(name)} <value>`, `${optionSchemas[name].description}${fallback}`)
  }
  serve.action(async (flags) => (await import('./serve.ts')).serve(flags))

  hostCommand(program, 'status', 'show what runs, and why the rest does not').action(async (flags) =>
    finish(await (await operate()).status(flags)),
  )
  hostCommand(program, 'history [id]', 'show recent changes and their outcomes').action(async (id, flags) =>
    finish(await (await operate()).history(id, flags)),
  )
  hostCommand(program, 'builds <id>', 'list the builds that can be rolled back to').action(async (id, flags) =>
    finish(await (await operate()).builds(id, flags)),
  )
  hostCommand(program, 'events [events...]', 'follow events, their handlers and their causes')
    .option('--payloads', 'show the payloads too')
    .option('--map', 'show who publishes and who listens, instead')
    .action(async (patterns, flags) => finish(await (await import('./events.ts')).events(patterns, flags)))
  for (const [action, description] of Object.entries(ACTIONS)) {
    const command = hostCommand(program, `${action} <id>`, description)
    if (action === 'rollback') {
      command
        .option('--to <build>', 'a version or build from "mortise builds" (default: the one before)')
        .addOption(new Option('--undo', "go back to the folder's build").conflicts('to'))
        .option('--force', 'even if that stops a dependent')
    }
    command.action(async (id, flags) => finish(await (await operate()).act(action as Action, id, flags)))
  }
  hostCommand(
    program,
    'settings <id> [key=value...]',
    "show or change a plugin's settings; a value of - is read from standard input",
  )
    .option('--unset <key>', 'remove a stored value; repeatable', collect)
    .action(async (id, assignments, flags) => (await data()).settings(id, assignments, flags))
  hostCommand(program, 'backup <dir>', 'copy the data folder, as it is at one instant, to a new folder').action(
    async (dir, flags) => (await data()).backup(dir, flags),
  )
  hostCommand(program, 'purge <id>', "delete a stopped plugin's data and stored settings for good").action(
    async (id, flags) => (await data()).purge(id, flags),
  )
  program
    .command('move-data')
    .description("copy a stopped host's SQLite data into PostgreSQL, and check the copy")
    .option('--data <dir>', "the host's data folder (default: data)")
    .option('--database <url>', 'a PostgreSQL database that no host has used')
    .option('--config <file>', 'the config file that names them')
    .addOption(formatOption('text', 'json'))
    .action(async (flags) => (await data()).moveData(flags))
}
