import type { Registration } from './registration.ts'
import type { ServiceToken } from './services.ts'

/** The host's own HTTP API, called as the user of the request or view, and so with that user's rights. */
export interface HostApi {
  /** Resolves to the answer's JSON. Rejects with an error that has the refusal's `code` and `hint`. */
  call<T = unknown>(method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE', path: string, body?: unknown): Promise<T>
  /** Calls the listener soon after the plugins or the accounts may have changed, until the scope ends. */
  onChange(listener: () => unknown): Registration
}

export const HostApi: ServiceToken<HostApi> = { id: 'host.api' }
