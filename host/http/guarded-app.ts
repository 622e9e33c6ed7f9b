import type { IncomingMessage } from 'node:http'
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest, LogController } from 'fastify'
import type { Logger } from 'pino'
import { type Identify, type Identity, refusalFor } from '../accounts/access.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { isThenable } from '../runtime/within.ts'
import { errorBody } from './error-reply.ts'
import { fillNotFoundRouterOnDemand } from './not-found-on-demand.ts'

/** A request that is logged whole would show its cookie. */
const SERIALIZERS = {
  req: ({ method, url }: Pick<FastifyRequest, 'method' | 'url'>) => ({ method, url }),
  res: ({ statusCode }: Pick<FastifyReply, 'statusCode'>) => ({ statusCode }),
}

const ADMITTED = Symbol('admitted')

type Admitted = IncomingMessage & { [ADMITTED]?: { readonly identity: Identity; readonly access: unknown } }
type Done = (error?: Error) => void

/** Whether a request that was let in would be let in now. */
export function isStillAdmitted({ [ADMITTED]: admitted }: Admitted): boolean {
  return !admitted || !refusalFor(admitted.identity, admitted.access)
}

/** Logs what went wrong with a request, but not every request. */
class FaultsOnly extends LogController {
  override incomingRequest(): void {}
  override routeNotFound(): void {}
  override requestCompleted(): void {}
  override defaultErrorLog(...[error, request, reply]: Parameters<LogController['defaultErrorLog']>): void {
    if (reply.statusCode >= 500) reply.log.error({ err: error }, `${request.method} ${request.routeOptions.url} failed`)
  }
}

/** A Fastify instance on which every route is shut unless its `config.access` says otherwise. */
export function createGuardedApp(identify: Identify, parentLog: Logger, behindProxy: boolean): FastifyInstance {
  const app = Fastify({
    // Only the nearest proxy is believed: what comes before it in X-Forwarded-For is the client's own word.
    trustProxy: behindProxy && ((_address: string, hop: number) => hop === 0),
    routerOptions: { maxParamLength: 1000 },
    logController: new FaultsOnly(),
    // Activation has its own limit.
    pluginTimeout: 0,
  })
  // Given a logger of its own, Fastify would make a child of it and time the response for every request.
  const log = parentLog.child({}, { serializers: SERIALIZERS })
  app.log = log
  fillNotFoundRouterOnDemand(app)
  app.decorateRequest('caller', undefined)

  const guard = (request: FastifyRequest, reply: FastifyReply, done: Done) => {
    const identity = identify(request.raw)
    if (isThenable(identity)) identity.then((known) => decide(known, request, reply, done), done)
    else decide(identity, request, reply, done)
  }
  // A CORS preflight carries no credentials. A hook may answer it; it is checked before any handler could.
  app.addHook('onRequest', (request, reply, done) => {
    request.log = log
    reply.log = log
    if (isPreflight(request)) done()
    else guard(request, reply, done)
  })
  app.addHook('preParsing', (request, reply, _body, done) =>
    isPreflight(request) ? guard(request, reply, done) : done(),
  )
  return app
}

function decide(identity: Identity, request: FastifyRequest, reply: FastifyReply, done: Done): void {
  const { access } = request.routeOptions.config
  if (typeof identity === 'object') (request as { caller: unknown }).caller = identity
  let refusal = refusalFor(identity, access)
  if (refusal) {
    // A plugin's own not-found handler or middleware may serve content, so a stranger never reaches it.
    if (request.is404) refusal = notFound(request)
    if (refusal.statusCode === 401) reply.header('www-authenticate', 'Bearer')
    reply.code(refusal.statusCode ?? 403).send(errorBody(refusal))
    return
  }
  if (access !== 'public') (request.raw as Admitted)[ADMITTED] = { identity, access }
  done()
}

export function notFound({ method, url }: FastifyRequest): MortiseError {
  const message = `there is no route ${method} ${url.split('?')[0]?.slice(0, 200)}`
  return new MortiseError('NOT_FOUND', message, 'Check the method and the address.', { statusCode: 404 })
}

function isPreflight({ method, headers }: FastifyRequest): boolean {
  return method === 'OPTIONS' && headers['access-control-request-method'] !== undefined
}
