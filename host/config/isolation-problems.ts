import type { JsonPath } from '../documents/json-document.ts'
import { didYouMean } from '../problems/nearest.ts'
import { type Location, type Problem, warning } from '../problems/problem.ts'
import type { Config } from './config-file.ts'

/** A misspelt id would otherwise leave its plugin in the host, unnoticed. */
export function isolationProblems(
  { isolation = {} }: Config,
  installed: readonly string[],
  locate: (path: JsonPath) => Location | undefined,
): Problem[] {
  return Object.keys(isolation)
    .filter((id) => !installed.includes(id))
    .map((id) =>
      warning(
        'PLUGIN_UNKNOWN',
        `"isolation" names "${id}", but there is no such plugin`,
        `${didYouMean(id, installed)}Correct the id, or remove the entry.`,
        locate(['isolation', id]),
      ),
    )
}
