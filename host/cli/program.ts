import { Command } from 'commander'
import { HOST_VERSION } from '../package-info.ts'
import type { Finish } from './command-options.ts'
import { declareAccountCommands } from './declare-accounts.ts'
import { declareAuthoringCommands } from './declare-authoring.ts'
import { declareCompatibilityCommands } from './declare-compatibility.ts'
import { declareOperatingCommands } from './declare-operating.ts'

/** The commands. Each loads its own code when it runs, so that none pays for another's dependencies. */
export function createProgram(finish: Finish): Command {
  const program = new Command('mortise')
    .description('A plugin host for Node applications.')
    .version(HOST_VERSION)
    .exitOverride()
    .showHelpAfterError('Add --help to see how to call it.')
  declareOperatingCommands(program, finish)
  declareAccountCommands(program)
  declareAuthoringCommands(program, finish)
  declareCompatibilityCommands(program, finish)
  return program
}
