import { parseCookie, stringifySetCookie } from 'cookie'
import type { FastifyInstance } from 'fastify'
import type { User } from '../../plugin-sdk/index.ts'
import { isCrossOrigin } from '../http/origin.ts'
import type { Identify } from './access.ts'
import { digestOf, newSecret } from './secrets.ts'

const COOKIE = 'mortise_session'
const ADMINISTRATOR: User = { id: 'admin-token', name: 'Administrator', can: () => true }

export interface TokenGate {
  readonly identify: Identify
  /** Signs a browser in, for as long as this host runs. */
  readonly signInPath: string
  routes(app: FastifyInstance): void
}

/** Knows one identity: whoever holds an admin token, or has followed the sign-in link. */
export function createTokenGate(tokens: readonly string[]): TokenGate {
  const digests = new Set(tokens.map(digestOf))
  const [key, session] = [newSecret(), newSecret()]
  return {
    signInPath: `/sign-in?key=${key}`,
    identify(request) {
      const bearer = /^Bearer +(.+)$/i.exec(request.headers.authorization ?? '')?.[1]
      if (bearer && digests.has(digestOf(bearer))) return ADMINISTRATOR
      const cookie = parseCookie(request.headers.cookie ?? '')[COOKIE]
      if (!cookie || digestOf(cookie) !== digestOf(session)) return undefined
      return isCrossOrigin(request, undefined) ? 'cross-origin' : ADMINISTRATOR
    },
    routes(app) {
      app.get<{ Querystring: { key?: string } }>('/sign-in', { config: { access: 'public' } }, (request, reply) => {
        if (digestOf(String(request.query.key)) === digestOf(key)) {
          reply.header(
            'set-cookie',
            stringifySetCookie(COOKIE, session, { httpOnly: true, sameSite: 'lax', path: '/' }),
          )
        }
        return reply.redirect('/')
      })
    },
  }
}
