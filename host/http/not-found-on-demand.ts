import type { FastifyInstance } from 'fastify'

interface Router {
  all(path: string, ...rest: unknown[]): unknown
  lookup(...request: unknown[]): unknown
}

/**
 * Fastify fills a second router with its default 404 handler, under each of some 35 methods. That is two thirds of an
 * instance's memory, and there is an instance for each plugin, so it waits for the first request that has no route.
 * The router is private to Fastify: if it is not found, it is simply filled at once.
 */
export function fillNotFoundRouterOnDemand(app: FastifyInstance): void {
  const key = Object.getOwnPropertySymbols(app).find(({ description }) => description === 'fastify.404')
  const router: Router | undefined = key && Reflect.get(app, key)?.router
  if (typeof router?.all !== 'function' || typeof router.lookup !== 'function') return
  const { all, lookup } = router
  const postponed: Parameters<Router['all']>[] = []
  // A plugin's own handlers have its prefix. They are added at once, so that a clash refuses its build.
  router.all = (...route) => (route[0] === '/' || route[0] === '/*' ? postponed.push(route) : all.apply(router, route))
  router.lookup = (...request) => {
    for (const route of postponed.splice(0)) all.apply(router, route)
    return lookup.apply(router, request)
  }
}
