import type { Caller, Identify } from '../accounts/access.ts'
import { newSecret } from '../accounts/secrets.ts'

const HEADER = 'x-mortise-stand-in'

/** Lets the host make a request to itself as a user whose credential it does not hold. */
export class StandIns {
  readonly #callers = new Map<unknown, Caller>()

  around(identify: Identify): Identify {
    return (request) => (this.#callers.size > 0 && this.#callers.get(request.headers[HEADER])) || identify(request)
  }

  /** The headers count only until `request` settles. */
  async as<T>(caller: Caller | undefined, request: (headers: Record<string, string>) => Promise<T>): Promise<T> {
    if (!caller) return request({})
    const secret = newSecret()
    this.#callers.set(secret, caller)
    return request({ [HEADER]: secret }).finally(() => this.#callers.delete(secret))
  }
}
