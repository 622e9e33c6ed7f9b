import type { BuildStore } from '../builds/build-store.ts'
import { stackOf } from '../problems/thrown.ts'
import type { Instance } from '../runtime/instance.ts'

/**
 * The instance that answers for an uncaught error, of those in its stack and the `owner` of its timer.
 * Between a service and its user, that is the user: stopping the provider would stop its other dependents too.
 */
export function culpritOf(
  thrown: unknown,
  store: BuildStore,
  instances: readonly Instance[],
  owner?: Instance,
): Instance | undefined {
  const inStack = store
    .buildsIn(stackOf(thrown) ?? '')
    .flatMap(({ hash }) =>
      hash === owner?.build.hash ? owner : (instances.find(({ build }) => build.hash === hash) ?? []),
    )
  const involved = [...new Set([...(owner ? [owner] : []), ...inStack])]
  return involved.find((instance) => !involved.some((other) => other.links.has(instance.id))) ?? involved[0]
}
