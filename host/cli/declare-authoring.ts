import type { Command } from 'commander'
import { HOST_VERSION } from '../package-info.ts'
import { collect, type Finish, formatOption } from './command-options.ts'

export function declareAuthoringCommands(program: Command, finish: Finish): void {
  program.commandsGroup('Writing plugins:')
  program
    .command('new <dir>')
    .description('write a small plugin to start from, named for the folder')
    .action(async (dir) => finish(await (await import('./new.ts')).create(dir)))
  program
    .command('dev [dir]')
    .description('run a plugin in a throwaway host, and rebuild it on save')
    .option('--with <dir>', 'where the plugins that it requires are; repeatable (default: beside it)', collect)
    .option('--port <value>', 'the port; 0 picks a free one (default: 4300)')
    .option('--config <file>', 'a config file, for settings and wires')
    .action(async (dir, flags) => (await import('./dev.ts')).dev(dir ?? '.', flags))
  program
    .command('build <dir>')
    .description("turn a plugin's sources into one self-contained folder")
    .requiredOption('--out <dir>', 'a plugins folder; the build lands in <dir>/<id>')
    .action(async (dir, flags) => finish(await (await import('./build.ts')).build(dir, flags)))
  program
    .command('check <path>')
    .description('say whether a plugins folder, a plugin, a zip or a manifest would load')
    .option('--with <dir>', 'judge it as if copied into this plugins folder')
    .option(
      '--host-version <version>',
      `the Mortise to check against; repeat it for several (default: ${HOST_VERSION})`,
      collect,
    )
    .option('--config <file>', 'check this config file and its wires too (default: mortise.config.json)')
    .option('--trusted-keys <file>', 'require a signature by one of these public keys')
    .option('--load', "also run the plugins' code, in a throwaway host")
    .addOption(formatOption('text', 'json', 'github', 'sarif'))
    .action(async (path, flags) => finish(await (await import('./check.ts')).check(path, flags)))
  program
    .command('pack [dir]')
    .description('make a reproducible zip from sources or a build')
    .option('--out <path>', 'a name that ends in .zip, or a folder for <id>-<version>.zip', '.')
    .option('--build', 'build first, even JavaScript that would load as it is')
    .option('--key <file>', 'sign it with this private key')
    .action(async (dir = '.', flags) => (await import('./ship.ts')).pack(dir, flags))
  program
    .command('sign <path>')
    .description('sign a build or a zip where it lies')
    .requiredOption('--key <file>', 'an Ed25519 private key')
    .action(async (path, flags) => (await import('./ship.ts')).sign(path, flags))
  program
    .command('keygen <name>')
    .description('make a signing key: <name>.key to keep, and <name>.pub for hosts')
    .action(async (name) => (await import('./ship.ts')).keygen(name))
}
