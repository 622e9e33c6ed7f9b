import { type Command, Option } from 'commander'

/** Sets the exit status. */
export type Finish = (status: number) => void

export function formatOption(...choices: string[]): Option {
  return new Option('--format <format>', 'how to print it').choices(choices).default('text')
}

/** Lets an option be given more than once. */
export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value]
}

/** A command that works on a host, which it finds by its data folder or its URL. */
export function hostCommand(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .option('--data <dir>', "the host's data folder (default: data)")
    .option('--config <file>', 'the config file that names it')
    .addOption(
      new Option(
        '--database <url>',
        'its PostgreSQL database, for a command that works with no host running',
      ).conflicts('url'),
    )
    .option('--url <url>', 'a host elsewhere; needs MORTISE_ADMIN_TOKEN')
    .addOption(formatOption('text', 'json'))
}
