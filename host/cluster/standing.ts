import { randomUUID } from 'node:crypto'
import { hostname } from 'node:os'

/** Who this host is, and whether it has all that it needs. */
export class Standing {
  /** New for each run, so that hosts made from one disk image are told apart. */
  readonly id: string = randomUUID()
  name: string = hostname()
  readonly #checks: (() => string | undefined)[] = []

  /** Why the host is not ready. Anyone may ask, so these name no address. */
  get troubles(): string[] {
    return this.#checks.flatMap((check) => check() ?? [])
  }

  require(check: () => string | undefined): void {
    this.#checks.push(check)
  }
}
