import type { FastifyInstance } from 'fastify'
import type { Registration } from './registration.ts'
import type { ServiceScope } from './services.ts'
import type { Access, User } from './users.ts'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Who may call the route. Without it, any signed-in user. */
    access?: Access
  }
  interface FastifyRequest {
    /** Resolves services for this request. Scoped ones are disposed when it ends. */
    readonly services: ServiceScope
    /** Who is calling. (`user` is left free for plugins such as `@fastify/jwt`.) */
    readonly caller: User | undefined
  }
}

/**
 * Adds routes to the plugin's own Fastify instance. They answer under `/plugins/<id>/`.
 *
 * @example
 * ctx.http((app) => {
 *   app.get('/hello', { config: { access: 'public' } }, async () => ({ hello: 'world' }))
 * })
 */
export type Http = (register: (app: FastifyInstance) => unknown) => Registration
