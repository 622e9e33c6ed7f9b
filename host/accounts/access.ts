import type { IncomingMessage } from 'node:http'
import type { User } from '../../plugin-sdk/index.ts'
import { MortiseError } from '../problems/mortise-error.ts'

/** The permission behind everything that only administrators may do. */
export const ADMINISTER = 'host.administer'

export const ADMINISTRATOR_ROLE = 'administrator'

/** A user as known by one session or token. */
export interface Caller extends User {
  /** False once the credential has expired or been revoked, or the user has been disabled. */
  readonly active: boolean
  readonly permissions: readonly string[] | 'all'
  /** Absent for an operator who has no account. */
  readonly credential?: { readonly id: string; readonly kind: 'session' | 'token' }
}

/**
 * Who made a request. `'cross-origin'` is a session cookie that another site's page caused to be sent, and
 * `'unverifiable'` a credential that cannot be checked while the database is away.
 */
export type Identity = Caller | undefined | 'cross-origin' | 'unverifiable'

export type Identify = (request: IncomingMessage) => Identity | Promise<Identity>

/** The one check behind routes, views, commands and streams. Gives the refusal, or nothing. */
export function refusalFor(identity: Identity, access: unknown): MortiseError | undefined {
  if (access === 'public') return undefined
  if (identity === 'cross-origin') {
    const message = "a page of another site may not act with this user's session"
    return new MortiseError('CROSS_ORIGIN', message, 'Call it with an API token instead.', { statusCode: 403 })
  }
  if (identity === 'unverifiable') {
    const message = 'the database cannot be reached, so the session or token cannot be checked'
    return new MortiseError('DATABASE_UNAVAILABLE', message, 'Try again shortly.', { statusCode: 503 })
  }
  if (!identity?.active) {
    const hint =
      'Sign in, or send "Authorization: Bearer <token>". A route is opened to all with config: { access: "public" }.'
    return new MortiseError('NOT_SIGNED_IN', 'this needs a signed-in user', hint, { statusCode: 401 })
  }
  if (access === undefined || identity.can(String(access))) return undefined
  const message = access === ADMINISTER ? 'this is for administrators' : `this needs the permission "${access}"`
  return new MortiseError('FORBIDDEN', message, 'Ask an administrator for a role that grants it.', { statusCode: 403 })
}
