import { parseCookie, stringifySetCookie } from 'cookie'
import { isCrossOrigin } from '../http/origin.ts'
import { codeOf } from '../problems/thrown.ts'
import { isThenable } from '../runtime/within.ts'
import type { Caller, Identify } from './access.ts'
import type { Callers } from './callers.ts'
import { digestOf } from './secrets.ts'

const MOST_REMEMBERED = 1000

/** Behind TLS the prefix keeps a neighbouring subdomain from planting the cookie. */
function cookieName(publicUrl: URL | undefined): string {
  return publicUrl?.protocol === 'https:' ? '__Host-mortise_session' : 'mortise_session'
}

export function sessionCookie(secret: string, lifetimeMs: number, publicUrl: URL | undefined): string {
  const options = { httpOnly: true, sameSite: 'lax', path: '/', secure: publicUrl?.protocol === 'https:' } as const
  return stringifySetCookie(cookieName(publicUrl), secret, { ...options, maxAge: Math.ceil(lifetimeMs / 1000) })
}

/** An administrator who has no account, such as the holder of the admin token. */
export function operator(label: string): Caller {
  return { id: label.replaceAll(' ', '-'), name: `(${label})`, active: true, permissions: 'all', can: () => true }
}

/** `fixed` maps bearer tokens that are not in the database to their callers. */
export function createIdentify(
  callers: Callers,
  fixed: ReadonlyMap<string, Caller>,
  publicUrl: URL | undefined,
): Identify {
  const byDigest = new Map([...fixed].map(([token, caller]) => [digestOf(token), caller]))
  const name = cookieName(publicUrl)
  const holderOf = (digest: string, kind: 'session' | 'token') => {
    const ofKind = (caller: Caller | undefined) => (caller?.credential?.kind === kind ? caller : undefined)
    if (!callers.upToDate) return 'unverifiable'
    const found = callers.find(digest)
    return isThenable(found) ? found.then(ofKind, unverifiable) : ofKind(found)
  }
  const tokenIn = remembered((header) => /^Bearer +(.+)$/i.exec(header)?.[1])
  const sessionIn = remembered((header) => parseCookie(header)[name])
  return (request) => {
    const { authorization, cookie } = request.headers
    const token = authorization && tokenIn(authorization)
    if (token) return byDigest.get(token) ?? holderOf(token, 'token')
    const session = cookie && sessionIn(cookie)
    if (!session) return undefined
    return isCrossOrigin(request, publicUrl) ? 'cross-origin' : holderOf(session, 'session')
  }
}

/** Gives the digest of the secret in a header. A client sends the same one each time, so the latest are remembered. */
function remembered(secretIn: (header: string) => string | undefined): (header: string) => string {
  const digests = new Map<string, string>()
  return (header) => {
    let digest = digests.get(header)
    if (digest === undefined) {
      const secret = secretIn(header)
      digest = secret ? digestOf(secret) : ''
      if (digests.size >= MOST_REMEMBERED) digests.clear()
      digests.set(header, digest)
    }
    return digest
  }
}

/** Not an error, so that a public route still answers someone who sends a cookie. */
function unverifiable(thrown: unknown): 'unverifiable' {
  if (codeOf(thrown) === 'DATABASE_UNAVAILABLE') return 'unverifiable'
  throw thrown
}
