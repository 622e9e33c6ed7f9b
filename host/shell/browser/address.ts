import type { ViewTarget } from '../../views/protocol.ts'

/** Text stands in an address as it is, unless it could be taken for JSON, which is how other values are written. */
export function addressOf({ plugin, view, params = {} }: ViewTarget): string {
  const written = Object.entries(params).map(([key, value]) => [
    key,
    typeof value === 'string' && read(value) === value ? value : JSON.stringify(value),
  ])
  const query = String(new URLSearchParams(written))
  return `/views/${encodeURIComponent(plugin)}/${encodeURIComponent(view)}${query && `?${query}`}`
}

/** `view` is empty for a plugin's own address. */
export function targetOf(address: string): ViewTarget | undefined {
  const { pathname, searchParams } = new URL(address, location.origin)
  const [, plugin, view = ''] = /^\/views\/([^/]+)(?:\/([^/]*))?\/?$/.exec(pathname) ?? []
  const params = Object.fromEntries([...searchParams].map(([key, value]) => [key, read(value)]))
  return plugin ? { plugin, view, params } : undefined
}

function read(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return text
  }
}
