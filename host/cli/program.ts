import { Command, Option } from 'commander'
import { optionSchemas } from '../config/config-file.ts'
import { DEFAULTS, flagOf, OPTION_NAMES } from '../config/options.ts'
import { HOST_VERSION } from '../package-info.ts'
import type { Action } from './operate.ts'

const ACTIONS: Record<Action, string> = {
  enable: 'let a disabled plugin run',
  disable: 'stop a plugin, and keep it stopped',
  reload: 'start a fresh instance, or try a failed build again',
  force: 'let a held upgrade through, stopping the dependents that it breaks',
  rollback: "run a kept build until the plugin's folder holds a new one",
  remove: "delete a plugin's folder",
}

const format = (...choices: string[]) =>
  new Option('--format <format>', 'how to print it').choices(choices).default('text')

/** The commands. Each loads its own code when it runs, so that none pays for another's dependencies. */
export function createProgram(finish: (status: number) => void): Command {
  const program = new Command('mortise')
    .description('A plugin host for Node applications.')
    .version(HOST_VERSION)
    .exitOverride()
    .showHelpAfterError('Add --help to see how to call it.')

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

  const operator = (name: string, description: string) =>
    program
      .command(name)
      .description(description)
      .option('--data <dir>', "the host's data folder (default: data)")
      .option('--config <file>', 'the config file that names it')
      .option('--url <url>', 'a host elsewhere; needs MORTISE_ADMIN_TOKEN')
      .addOption(format('text', 'json'))
  const operate = () => import('./operate.ts')
  operator('status', 'show what runs, and why the rest does not').action(async (flags) =>
    finish(await (await operate()).status(flags)),
  )
  operator('history [id]', 'show recent changes and their outcomes').action(async (id, flags) =>
    finish(await (await operate()).history(id, flags)),
  )
  operator('builds <id>', 'list the builds that can be rolled back to').action(async (id, flags) =>
    finish(await (await operate()).builds(id, flags)),
  )
  for (const [action, description] of Object.entries(ACTIONS)) {
    const command = operator(`${action} <id>`, description)
    if (action === 'rollback') {
      command
        .option('--to <build>', 'a version or build from "mortise builds" (default: the one before)')
        .addOption(new Option('--undo', "go back to the folder's build").conflicts('to'))
        .option('--force', 'even if that stops a dependent')
    }
    command.action(async (id, flags) => finish(await (await operate()).act(action as Action, id, flags)))
  }

  program.commandsGroup('Writing plugins:')
  program
    .command('build <dir>')
    .description("turn a plugin's sources into one self-contained folder")
    .requiredOption('--out <dir>', 'a plugins folder; the build lands in <dir>/<id>')
    .action(async (dir, flags) => finish(await (await import('./build.ts')).build(dir, flags)))
  program
    .command('check <path>')
    .description('say whether a plugins folder, a plugin or a manifest would load; runs no plugin code')
    .option('--with <dir>', 'judge it as if copied into this plugins folder')
    .option('--host-version <version>', `the Mortise to check against (default: ${HOST_VERSION})`)
    .addOption(format('text', 'json'))
    .action(async (path, flags) => finish(await (await import('./check.ts')).check(path, flags)))

  return program
}
