import { MortiseError } from '../problems/mortise-error.ts'
import { error, type Problem } from '../problems/problem.ts'
import { codeOf, describeThrown, problemFromThrown, stackOf } from '../problems/thrown.ts'
import { formatDuration } from './timing.ts'

/** Words a failure to load, with what to do when the cause is a missing module. */
export function loadProblem(thrown: unknown): Problem {
  const missing =
    String(codeOf(thrown)).endsWith('MODULE_NOT_FOUND') &&
    /Cannot find (?:module|package) '([^']+)'/.exec(describeThrown(thrown))?.[1]
  if (!missing)
    return problemFromThrown(thrown, 'LOAD_FAILED', 'its code did not load', 'Fix it, and copy it in again.')
  const problem = /^([./]|[a-z]:)/i.test(missing)
    ? error('MODULE_MISSING', `it loads "${missing}", which is not in the build`, 'Copy the whole build in again.')
    : error(
        'PACKAGE_MISSING',
        `it needs the package "${missing}", which is not in the build`,
        'Run "mortise build", which bundles the packages that a plugin uses, or ship its node_modules folder.',
      )
  return { ...problem, stack: stackOf(thrown) }
}

export function activationProblem(thrown: unknown): Problem {
  if (String(codeOf(thrown)).endsWith('MODULE_NOT_FOUND')) return loadProblem(thrown)
  const hint = 'Fix the cause and copy the build in again. If the cause lies elsewhere, run "mortise reload".'
  return problemFromThrown(thrown, 'ACTIVATION_FAILED', 'activate threw', hint)
}

export function activationTimeout(limitMs: number): MortiseError {
  const hint = 'Do slow work after activate returns, or allow more time with --activation-timeout.'
  return new MortiseError('ACTIVATION_TIMEOUT', `it did not load and activate within ${formatDuration(limitMs)}`, hint)
}

export function migrationTimeout(limitMs: number): MortiseError {
  const hint = 'The data is as it was. Allow more time with --migration-timeout.'
  return new MortiseError('MIGRATION_TIMEOUT', `its migrations did not finish within ${formatDuration(limitMs)}`, hint)
}
