import { CompiledQuery } from 'kysely'
import { type RateLimiterAbstract, RateLimiterMemory, RateLimiterPostgres, RateLimiterRes } from 'rate-limiter-flexible'
import { MortiseError } from '../problems/mortise-error.ts'
import type { HostDatabase } from '../storage/host-database.ts'
import { digestOf } from './secrets.ts'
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
  readonly #shared: HostDatabase | undefined
  readonly #byPair: RateLimiterAbstract
  readonly #byAddress: RateLimiterAbstract
  readonly #byName: RateLimiterAbstract
  readonly #resets = new Map<string, number>()

  /** With a `shared` PostgreSQL database the counts are kept there, so that trying each host in turn gains nothing. */
  constructor(shared?: HostDatabase) {
    const storeClient = shared && {
      query: async ({ text, values }: { text: string; values: unknown[] }) => {
        const { rows, numAffectedRows } = await shared.executeQuery(CompiledQuery.raw(text, values))
        return { rows, rowCount: Number(numAffectedRows ?? rows.length) }
      },
    }
    const table = { storeClient, storeType: 'pool', tableName: 'attempts', tableCreated: true }
    const limiter = (keyPrefix: string, points: number) => {
      const limit = { keyPrefix, points, duration: WINDOW_SECONDS }
      return shared
        ? new RateLimiterPostgres({ ...limit, ...table, clearExpiredByTimeout: false })
        : new RateLimiterMemory(limit)
    }
    this.#shared = shared
    this.#byPair = limiter('pair', 5)
    this.#byAddress = limiter('address', 50)
    this.#byName = limiter('name', 100)
  }

  /** Counts an attempt before it is checked, so that many at once gain nothing. Returns the way to take it back. */
  async count(name: string, givenAddress: string, passwordHash = ''): Promise<() => Promise<unknown>> {
    // A reset starts a name's counts afresh. Other hosts know of it by the new hash.
    const era = this.#shared ? passwordHash : (this.#resets.get(nameKey(name)) ?? 0)
    const [user, address] = [digestOf(`${era} ${nameKey(name)}`), digestOf(givenAddress)]
    const pair = `${address} ${user}`
    try {
      await this.#byAddress.consume(address)
      await this.#byPair.consume(pair)
      await this.#byName.consume(user)
    } catch (thrown) {
      throw thrown instanceof RateLimiterRes ? new TooManyAttempts(thrown.msBeforeNext) : thrown
    }
    return () => Promise.all([this.#byPair.delete(pair), this.#byAddress.reward(address), this.#byName.reward(user)])
  }

  reset(name: string): void {
    this.#resets.set(nameKey(name), (this.#resets.get(nameKey(name)) ?? 0) + 1)
  }

  async prune(): Promise<void> {
    await this.#shared?.deleteFrom('attempts').where('expire', '<', Date.now()).execute()
  }
}
