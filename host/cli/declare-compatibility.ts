import type { Command } from 'commander'
import { type Finish, formatOption } from './command-options.ts'

export function declareCompatibilityCommands(program: Command, finish: Finish): void {
  program
    .command('diff <old> <new>')
    .description('compare two builds of a plugin, and say which version the new one must have; runs their code')
    .option('--with <dir>', 'name the plugins in this folder whose ranges would admit a break')
    .option('--no-activate', 'do not run activate, and so leave out routes and provided services')
    .addOption(formatOption('text', 'json'))
    .action(async (old, next, flags) => finish(await (await import('./diff.ts')).diff(old, next, flags)))
}
