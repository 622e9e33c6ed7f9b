import type { IncomingMessage } from 'node:http'
import { MortiseError } from '../problems/mortise-error.ts'

export function isLoopback(host: string): boolean {
  return /^((.+\.)?localhost\.?|127(\.\d{1,3}){3}|\[?::1\]?|::ffff:127(\.\d{1,3}){3})$/i.test(host)
}

export function parsePublicUrl(given: string | undefined): URL | undefined {
  if (given === undefined) return undefined
  if (/^https?:\/\/[^/?#@]+\/?$/i.test(given) && URL.canParse(given)) return new URL(given)
  const message = `the public URL must be a scheme and a host, with no path, but is "${given}"`
  throw new MortiseError('USAGE', message, 'For example: --public-url https://mortise.example.com')
}

const USUAL_HOST = /^(?:127\.0\.0\.1|localhost):\d+$/

/** A site can point its own name at 127.0.0.1, and a browser then takes this host for that site. */
export function foreignHost(
  { headers: { host = 'localhost' } }: IncomingMessage,
  publicUrl: URL | undefined,
): MortiseError | undefined {
  if (USUAL_HOST.test(host)) return undefined
  const name = host.replace(/:\d+$/, '').toLowerCase()
  if (isLoopback(name) || name === publicUrl?.hostname) return undefined
  const hint = 'Use 127.0.0.1 or localhost. Behind a proxy, give the host its address with --public-url.'
  return new MortiseError('HOST_FOREIGN', `this host does not answer to the name "${name.slice(0, 100)}"`, hint, {
    statusCode: 403,
  })
}

/** Whether a browser sent this request for a page of another origin. Following a link does not count. */
export function isCrossOrigin({ headers, method }: IncomingMessage, publicUrl: URL | undefined): boolean {
  const { origin, host } = headers
  const site = headers['sec-fetch-site']
  if (site === 'same-origin' || site === 'none') return false
  if (site !== undefined) {
    return !(method === 'GET' && headers['sec-fetch-mode'] === 'navigate' && headers['sec-fetch-dest'] === 'document')
  }
  if (origin === undefined || origin === publicUrl?.origin) return false
  // At the public address the scheme is known, so a page served there without TLS is another origin.
  return host === publicUrl?.host || origin.replace(/^https?:\/\//, '') !== host
}
