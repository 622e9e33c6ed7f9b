import type { IncomingMessage } from 'node:http'

export function isLoopback(host: string): boolean {
  return /^((.+\.)?localhost\.?|127(\.\d{1,3}){3}|\[?::1\]?|::ffff:127(\.\d{1,3}){3})$/i.test(host)
}

export function hostnameOf(request: IncomingMessage): string {
  return (request.headers.host ?? '').replace(/:\d+$/, '').toLowerCase()
}

/** Whether a browser sent this request for a page of another origin. Following a link does not count. */
export function isCrossOrigin({ headers, method }: IncomingMessage, publicOrigin: string | undefined): boolean {
  const { origin, host } = headers
  const site = headers['sec-fetch-site']
  if (site === 'same-origin' || site === 'none') return false
  if (site !== undefined) {
    return !(method === 'GET' && headers['sec-fetch-mode'] === 'navigate' && headers['sec-fetch-dest'] === 'document')
  }
  return origin !== undefined && origin !== publicOrigin && origin.replace(/^https?:\/\//, '') !== host
}
