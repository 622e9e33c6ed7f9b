import type { FastifyInstance, FastifyRequest, RouteShorthandOptions } from 'fastify'
import type { Logger } from 'pino'
import type { z } from 'zod'
import { ADMINISTER, type Identify } from '../accounts/access.ts'
import { errorBody } from '../http/error-reply.ts'
import { createGuardedApp, notFound } from '../http/guarded-app.ts'
import { MortiseError } from '../problems/mortise-error.ts'

export const FOR_ADMINISTRATORS: RouteShorthandOptions = { config: { access: ADMINISTER } }
export const FOR_ANYONE: RouteShorthandOptions = { config: { access: 'public' } }

/** The caller, as the audit log names them. */
export function actorOf({ caller }: FastifyRequest): string {
  return caller?.name ?? '(anonymous)'
}

/** The Fastify instance for the host's own routes. */
export function createHostApp(identify: Identify, log: Logger, trustProxy: boolean): FastifyInstance {
  const app = createGuardedApp(identify, log, trustProxy)
  // Scripts often send a POST with a content type and nothing in it.
  const parseJson = app.getDefaultJsonParser('error', 'error')
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('*', { parseAs: 'string' }, (request, body, done) => {
    const text = String(body).replace(/^\ufeff/, '')
    if (text.trim() === '') done(null, undefined)
    else void parseJson(request, text, done)
  })
  app.addHook('onRequest', (_request, reply, done) => {
    reply.headers({ 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' })
    done()
  })
  app.setNotFoundHandler((request) => Promise.reject(notFound(request)))
  app.setErrorHandler((error, _request, reply) => {
    if (!(error instanceof MortiseError)) throw error
    return reply.code(error.statusCode ?? 500).send(errorBody(error))
  })
  return app
}

/** Checks a request's body or query, and refuses it with every fault named. */
export function parseInput<T>(schema: z.ZodType<T>, input: unknown): T {
  const result = schema.safeParse(input ?? {})
  if (result.success) return result.data
  const faults = result.error.issues.map(({ path, message }) =>
    path.length > 0 ? `"${path.join('.')}": ${message}` : message,
  )
  throw new MortiseError('REQUEST_INVALID', faults.join('; '), 'Correct the request.', { statusCode: 400 })
}
