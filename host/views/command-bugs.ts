import { MortiseError } from '../problems/mortise-error.ts'
import { problemFromThrown, propertyOf } from '../problems/thrown.ts'
import type { PluginScope } from '../runtime/capability.ts'

const MISTAKES: readonly unknown[] = ['TypeError', 'ReferenceError', 'RangeError', 'SyntaxError']

/** Throwing is how a command refuses, so only what looks like a mistake in its code is one of its plugin's problems. */
export async function reportingBugs(plugin: PluginScope, command: string, run: () => unknown): Promise<void> {
  try {
    await run()
  } catch (thrown) {
    if (thrown instanceof MortiseError ? !thrown.statusCode : MISTAKES.includes(propertyOf(thrown, 'name')))
      plugin.report(problemFromThrown(thrown, 'COMMAND_FAILED', `its command "${command}" failed`, 'Fix the command.'))
    throw thrown
  }
}
