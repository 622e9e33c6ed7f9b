import { CompiledQuery } from 'kysely'
import type { RateLimiterAbstract } from 'rate-limiter-flexible'
import { MortiseError } from '../problems/mortise-error.ts'
import { propertyOf } from '../problems/thrown.ts'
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
  #limiters: Promise<Limiters> | undefined
  readonly #resets = new Map<string, number>()

  /** With a `shared` PostgreSQL database the counts are kept there, so that trying each host in turn gains nothing. */
  constructor(shared?: HostDatabase) {
    this.#shared = shared
  }

  /** Counts an attempt before it is checked, so that many at once gain nothing. Returns the way to take it back. */
  async count(name: string, givenAddress: string, passwordHash = ''): Promise<() => Promise<unknown>> {
    // A reset starts a name's counts afresh. Other hosts know of it by the new hash.
    const era = this.#shared ? passwordHash : (this.#resets.get(nameKey(name)) ?? 0)
    const [user, address] = [digestOf(`${era} ${nameKey(name)}`), digestOf(givenAddress)]
    const pair = `${address} ${user}`
    this.#limiters ??= createLimiters(this.#shared)
    const { byPair, byAddress, byName } = await this.#limiters
    try {
      await byAddress.consume(address)
      await byPair.consume(pair)
      await byName.consume(user)
    } catch (thrown) {
      const waitMs = propertyOf(thrown, 'msBeforeNext')
      throw typeof waitMs === 'number' ? new TooManyAttempts(waitMs) : thrown
    }
    return () => Promise.all([byPair.delete(pair), byAddress.reward(address), byName.reward(user)])
  }

  reset(name: string): void {
    this.#resets.set(nameKey(name), (this.#resets.get(nameKey(name)) ?? 0) + 1)
  }

  async prune(): Promise<void> {
    await this.#shared?.deleteFrom('attempts').where('expire', '<', Date.now()).execute()
  }
}

type Limiters = Record<'byPair' | 'byAddress' | 'byName', RateLimiterAbstract>

async function createLimiters(shared: HostDatabase | undefined): Promise<Limiters> {
  const { RateLimiterMemory, RateLimiterPostgres } = (await import('rate-limiter-flexible')).default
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
  return { byPair: limiter('pair', 5), byAddress: limiter('address', 50), byName: limiter('name', 100) }
}
