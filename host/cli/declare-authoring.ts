import type { Command } from 'commander'
import { HOST_VERSION } from '../package-info.ts'
import { type Finish, formatOption } from './command-options.ts'

export function declareAuthoringCommands(program: Command, finish: Finish): void {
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
    .addOption(formatOption('text', 'json'))
    .action(async (path, flags) => finish(await (await import('./check.ts')).check(path, flags)))
}
