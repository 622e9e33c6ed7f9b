import { RateLimiterMemory } from 'rate-limiter-flexible'
import { MortiseError } from '../problems/mortise-error.ts'
import { nameKey } from './user-names.ts'

const WINDOW_SECONDS = 15 * 60

export class TooManyAttempts extends MortiseError {
  readonly retryAfterSeconds: number

  constructor(ms: number) {
    super(
      'TOO_MANY_ATTEMPTS',
      'there have been too many attempts to sign in',
      `Try again in ${Math.ceil(ms / 60_000)} min.`,
      { statusCode: 429 },
    )
    this.retryAfterSeconds = Math.ceil(ms / 1000)
  }
}

/**
 * Limits wrong passwords. The tight limit is for one name from one address, so that a stranger
 * cannot easily lock a user out. Names that do not exist are counted like those that do.
 */
export class SignInLimit {
  readonly #byPair = new RateLimiterMemory({ points: 5, duration: WINDOW_SECONDS })
  readonly #byAddress = new RateLimiterMemory({ points: 50, duration: WINDOW_SECONDS })
  readonly #byName = new RateLimiterMemory({ points: 100, duration: WINDOW_SECONDS })
  /** Raised for a name when its password is reset, which starts its counts afresh. */
  readonly #resets = new Map<string, number>()

  /** Counts an attempt before it is checked, so that many at once gain nothing. Returns the way to take it back. */
  async count(name: string, address: string): Promise<() => Promise<unknown>> {
    const user = `${this.#resets.get(nameKey(name)) ?? 0} ${nameKey(name)}`
    const pair = `${address} ${user}`
    try {
      await this.#byAddress.consume(address)
      await this.#byPair.consume(pair)
      await this.#byName.consume(user)
    } catch (refusal) {
      throw new TooManyAttempts((refusal as { msBeforeNext: number }).msBeforeNext)
    }
    return () => Promise.all([this.#byPair.delete(pair), this.#byAddress.reward(address), this.#byName.reward(user)])
  }

  reset(name: string): void {
    this.#resets.set(nameKey(name), (this.#resets.get(nameKey(name)) ?? 0) + 1)
  }
}
