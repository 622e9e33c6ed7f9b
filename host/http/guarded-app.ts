import type { IncomingMessage } from 'node:http'
import Fastify, {
  type FastifyBaseLogger,
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
  LogController,
} from 'fastify'
import { type Identify, type Identity, refusalFor } from '../accounts/access.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { isThenable } from '../runtime/within.ts'
import { errorBody } from './error-reply.ts'
import { fillNotFoundRouterOnDemand } from './not-found-on-demand.ts'

const ADMITTED = Symbol('admitted')

/** Whether a request that was let in would be let in now. */
export function isStillAdmitted(request: IncomingMessage): boolean {
  return Reflect.get(request, ADMITTED)?.() ?? true
}

/** Logs what went wrong with a request, but not every request. */
class FaultsOnly extends LogController {
  override incomingRequest(): void {}
  override routeNotFound(): void {}
  override requestCompleted(...args: Parameters<LogController['requestCompleted']>): void {
    if (args[0]) super.requestCompleted(...args)
  }
  override defaultErrorLog(...[error, request, reply]: Parameters<LogController['defaultErrorLog']>): void {
    if (reply.statusCode >= 500) reply.log.error({ err: error }, `${request.method} ${request.routeOptions.url} failed`)
  }
}

/** A Fastify instance on which every route is shut unless its `config.access` says otherwise. */
export function createGuardedApp(identify: Identify, log: FastifyBaseLogger, behindProxy: boolean): FastifyInstance {
  const app = Fastify({
    // Only the nearest proxy is believed: what comes before it in X-Forwarded-For is the client's own word.
    trustProxy: behindProxy && ((_address: string, hop: number) => hop === 0),
    routerOptions: { maxParamLength: 1000 },
    loggerInstance: log,
    logController: new FaultsOnly(),
    childLoggerFactory: (logger) => logger,
    // Activation has its own limit.
    pluginTimeout: 0,
  })
  fillNotFoundRouterOnDemand(app)
  app.decorateRequest('caller', undefined)

  const guard = (request: FastifyRequest, reply: FastifyReply, done: (error?: Error) => void) => {
    const decide = (identity: Identity) => {
      if (typeof identity === 'object') Reflect.set(request, 'caller', identity)
      const { access } = request.routeOptions.config
      let refusal = refusalFor(identity, access)
      if (!refusal && access !== 'public') Reflect.set(request.raw, ADMITTED, () => !refusalFor(identity, access))
      if (!refusal) return done()
      // A plugin's own not-found handler or middleware may serve content, so a stranger never reaches it.
      if (request.is404) refusal = notFound(request)
      if (refusal.statusCode === 401) reply.header('www-authenticate', 'Bearer')
      reply.code(refusal.statusCode ?? 403).send(errorBody(refusal))
    }
    const identity = identify(request.raw)
    if (isThenable(identity)) identity.then(decide, done)
    else decide(identity)
  }
  // A CORS preflight carries no credentials. A hook may answer it; it is checked before any handler could.
  app.addHook('onRequest', (request, reply, done) => (isPreflight(request) ? done() : guard(request, reply, done)))
  app.addHook('preParsing', (request, reply, _body, done) =>
    isPreflight(request) ? guard(request, reply, done) : done(),
  )
  return app
}

export function notFound({ method, url }: FastifyRequest): MortiseError {
  const message = `there is no route ${method} ${url.split('?')[0]?.slice(0, 200)}`
  return new MortiseError('NOT_FOUND', message, 'Check the method and the address.', { statusCode: 404 })
}

function isPreflight({ method, headers }: FastifyRequest): boolean {
  return method === 'OPTIONS' && headers['access-control-request-method'] !== undefined
}
