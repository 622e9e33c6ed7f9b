import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import type { FastifyInstance, FastifyReply, FastifyRequest, RouteHandlerMethod } from 'fastify'
import type { Registration, ServiceScope } from '../../plugin-sdk/index.ts'
import type { Identify } from '../accounts/access.ts'
import { requireFunction } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown, problemFromThrown } from '../problems/thrown.ts'
import { NO_EFFECT, type PluginScope } from '../runtime/capability.ts'
import { Chain } from '../runtime/chain.ts'
import { CleanupStack } from '../runtime/cleanup-stack.ts'
import type { Tallies, Tally } from '../runtime/tallies.ts'
import { isThenable } from '../runtime/within.ts'
import type { ServicesCapability } from '../services/services.ts'
import { refuseSocket, sendError } from './error-reply.ts'
import { Exchange, whenClosed } from './exchange.ts'
import { createGuardedApp, isStillAdmitted } from './guarded-app.ts'

export interface RouteDependencies {
  readonly identify: Identify
  readonly services: ServicesCapability
  readonly tallies: Tallies
  readonly trustProxy: boolean
}

type Register = (app: FastifyInstance) => unknown

/** One plugin instance's own Fastify, and the requests that are in it. */
export class PluginRoutes {
  readonly #plugin: PluginScope
  readonly #use: RouteDependencies
  readonly #tally: Tally
  readonly #registrations = new Set<{ readonly register: Register }>()
  readonly #apps = new Set<FastifyInstance>()
  readonly #responses = new Chain<ServerResponse>()
  readonly #sockets = new Map<Duplex, IncomingMessage>()
  #building: Promise<FastifyInstance> | undefined
  #app: FastifyInstance | undefined
  #closing: Registration | undefined
  #closed = false

  constructor(plugin: PluginScope, dependencies: RouteDependencies) {
    this.#plugin = plugin
    this.#use = dependencies
    this.#tally = dependencies.tallies.of(plugin.id)
  }

  /** Fastify takes no routes once it is ready, so a later change builds a new instance from all the registrations. */
  add(register: Register): Registration {
    if (this.#plugin.stopped) return NO_EFFECT
    const registration = { register: requireFunction(register, 'ctx.http') }
    this.#closing ??= this.#plugin.cleanup.add({ what: 'closing its Fastify instance', dispose: () => this.#close() })
    this.#registrations.add(registration)
    this.#invalidate()
    return { dispose: () => void (this.#registrations.delete(registration) && this.#invalidate()) }
  }

  prepare(): Promise<unknown> | undefined {
    return this.#registrations.size > 0 ? this.#ready() : undefined
  }

  handle(request: IncomingMessage, response: ServerResponse): void {
    const exchange = new Exchange(this.#plugin, request)
    const link = this.#responses.add(response)
    this.#tally.requests++
    whenClosed(response, () => {
      if (!this.#responses.remove(link)) return
      if (response.statusCode >= 500) this.#tally.failedRequests++
      exchange.closeFor(response)
    })
    if (this.#app) this.#app.routing(request, response)
    else {
      this.#ready().then(
        (app) => app.routing(request, response),
        (thrown) => sendError(response, this.#unavailable(thrown)),
      )
    }
  }

  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    const exchange = new Exchange(this.#plugin, request)
    this.#sockets.set(socket, request)
    socket.once('close', () => {
      this.#sockets.delete(socket)
      exchange.release()
    })
    this.#ready().then(
      (app) =>
        socket.destroyed ||
        app.server.emit('upgrade', request, socket, head) ||
        refuseSocket(socket, noSockets(this.#plugin.id)),
      (thrown) => refuseSocket(socket, this.#unavailable(thrown)),
    )
  }

  interrupt(what: 'streams' | 'everything'): void {
    for (const socket of this.#sockets.keys()) socket.destroy()
    for (const response of this.#responses.values())
      if (what === 'everything' || response.headersSent) response.destroy()
  }

  /** Closes the streams and sockets of callers who have lost their access. */
  recheckAccess(): void {
    for (const [socket, request] of this.#sockets) if (!isStillAdmitted(request)) socket.destroy()
    for (const response of this.#responses.values()) if (!isStillAdmitted(response.req)) response.destroy()
  }

  #invalidate(): void {
    this.#app = undefined
    this.#building = undefined
  }

  #ready(): Promise<FastifyInstance> {
    if (this.#building) return this.#building
    const building = this.#build().then((app) => {
      if (this.#building === building) this.#app = app
      return app
    })
    this.#building = building
    return building
  }

  async #build(): Promise<FastifyInstance> {
    const plugin = this.#plugin
    const { identify, trustProxy } = this.#use
    const app = createGuardedApp(identify, plugin.log, trustProxy)
    const scopeOf = (request: FastifyRequest) => this.#scopeOf(request)
    app.decorateRequest('services', {
      getter(this: FastifyRequest) {
        return scopeOf(this)
      },
    })
    app.addHook('onRoute', (route) => {
      route.handler = followed(route.handler)
    })
    const registerAll = async (scoped: FastifyInstance) => {
      for (const { register } of [...this.#registrations]) await register(scoped)
    }
    try {
      await app.register(registerAll, { prefix: `/plugins/${plugin.id}` }).ready()
      return app
    } catch (cause) {
      const message = `its routes did not register: ${describeThrown(cause)}`
      throw new MortiseError('ROUTES_FAILED', message, 'Fix what it passes to ctx.http, and copy the build in again.', {
        cause,
      })
    } finally {
      // Closing waits for registration, which may never end, so an instance is owned only from here.
      if (this.#closed) app.close().catch(() => {})
      else this.#apps.add(app)
    }
  }

  #scopeOf(request: FastifyRequest): ServiceScope {
    const exchange = Exchange.of(request.raw)
    if (exchange?.scope) return exchange.scope.services
    // Asked for after the request has ended, it falls to the plugin to dispose.
    const open = exchange && !exchange.ended
    const cleanup = open ? new CleanupStack(this.#plugin.cleanup.policy) : this.#plugin.cleanup
    const { services } = this.#use.services.createScope(this.#plugin, cleanup, { user: request.caller })
    if (open) exchange.scope = { services, cleanup }
    return services
  }

  #unavailable(thrown: unknown): MortiseError {
    this.#plugin.report(problemFromThrown(thrown, 'ROUTES_FAILED', 'its routes did not register', ''))
    const hint = 'An administrator can see why with "mortise status".'
    return new MortiseError('ROUTES_FAILED', `the routes of ${this.#plugin.id} are not available`, hint, {
      statusCode: 503,
    })
  }

  async #close(): Promise<void> {
    const apps = [...this.#apps].reverse()
    this.#apps.clear()
    this.#closed = true
    await Promise.all(apps.map((app) => app.close()))
  }
}

/** A handler goes on after its client has hung up, and must not find its services disposed. */
function followed(handler: RouteHandlerMethod): RouteHandlerMethod {
  return function (this: FastifyInstance, request: FastifyRequest, reply: FastifyReply) {
    const result = handler.call(this, request, reply)
    if (result === reply || !isThenable(result)) return result
    // Settled once, since a thenable such as a query builder would run again for a second `then`.
    const settled = Promise.resolve(result)
    // @fastify/websocket passes a socket in the request's place, and that is held until it closes.
    Exchange.of(request.raw)?.follow(settled)
    return settled
  }
}

function noSockets(id: string): MortiseError {
  const hint = 'Register @fastify/websocket in ctx.http.'
  return new MortiseError('NOT_FOUND', `${id} accepts no WebSocket connections`, hint, { statusCode: 404 })
}
