import type { EventHandler, HandlerObject, HandlerSource } from '../../plugin-sdk/index.ts'
import { invalidArgument, requireFunction } from '../problems/arguments.ts'
import { CleanupStack } from '../runtime/cleanup-stack.ts'
import { construct } from '../services/construct.ts'
import type { ChildScope } from '../services/services.ts'

/** Where handlers are built: the plugin's or view's cleanup, and the way to a scope of services. */
export interface Workshop {
  readonly cleanup: CleanupStack
  createScope(cleanup: CleanupStack): ChildScope
}

/** The function to subscribe for a class or factory, and what disposes all that was built for it. */
export function buildHandler(
  { cleanup: outer, createScope }: Workshop,
  source: HandlerSource<unknown>,
  lifetime: unknown = 'singleton',
): { handler: EventHandler<unknown>; dispose(): void } {
  requireFunction(source, 'events.addHandler')
  const build = (cleanup: CleanupStack): EventHandler<unknown> => {
    const scope = createScope(cleanup)
    const built: unknown = scope.build(() => construct(source, scope.services))
    if (typeof built === 'function') return built as EventHandler<unknown>
    const object = built as HandlerObject<unknown> | undefined
    if (typeof object?.handle !== 'function')
      throw invalidArgument('events.addHandler', 'to be given a function or an object with "handle"', built)
    if (object.dispose) cleanup.add({ what: "a handler's dispose", dispose: () => object.dispose?.() })
    return (payload, info) => object.handle(payload, info)
  }

  if (lifetime === 'singleton') {
    const cleanup = new CleanupStack(outer.policy)
    const { dispose } = outer.addStep(() => cleanup.dispose())
    return { dispose, handler: build(cleanup) }
  }
  if (lifetime !== 'scoped')
    throw invalidArgument('events.addHandler', 'the lifetime "singleton" or "scoped"', lifetime)
  return {
    dispose() {},
    async handler(payload, info) {
      const cleanup = new CleanupStack(outer.policy)
      try {
        await build(cleanup)(payload, info)
      } finally {
        await cleanup.dispose()
      }
    },
  }
}
