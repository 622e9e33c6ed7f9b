import type { PluginSide } from '../host-plugins.ts'
import { ownerOf } from '../manifest/names.ts'
import { didYouMean, nearest } from '../problems/nearest.ts'
import { error, type Problem } from '../problems/problem.ts'

/** A replacement under the wrong id would leave the test running on the real thing, and passing. */
export function misspeltOptions(
  { supervisor, services }: PluginSide,
  given: { readonly services?: object; readonly settings?: object },
): Problem[] {
  const { current } = supervisor.runtime
  const replacements = Object.keys(given.services ?? {}).flatMap((id) => {
    const owner = current.get(ownerOf(id))
    const provided = owner?.visible ? services.providedBy(owner) : []
    // A plugin may provide a service later, so only a near miss counts.
    const meant = !provided.includes(id) && nearest(id, provided)
    return meant ? error('USAGE', `there is no service "${id}" to replace`, `Did you mean "${meant}"?`) : []
  })
  const settings = Object.keys(given.settings ?? {})
    .filter((id) => !current.has(id))
    .map((id) =>
      error(
        'USAGE',
        `there is no plugin "${id}" to give settings to`,
        `${didYouMean(id, current.keys())}Add it to "plugins".`,
      ),
    )
  return [...replacements, ...settings]
}
