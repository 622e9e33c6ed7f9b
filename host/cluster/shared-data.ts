import { setTimeout as sleep } from 'node:timers/promises'
import type { Supervisor } from '../operations/supervisor.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { error } from '../problems/problem.ts'
import { migrationUnknown } from '../storage/migrations.ts'
import type { PostgresStorage } from '../storage/postgres/postgres-storage.ts'
import { schemaOf } from '../storage/postgres/schemas.ts'
import type { Membership } from './membership.ts'

/** How long a migration waits for other hosts to stop the old build: at all, and if an upload is on its way to them. */
const COURTESY_MS = 3000
const LONGEST_COURTESY_MS = 20_000

/** Keeps the plugins that run here in step with data that other hosts migrate and delete. */
export class SharedData {
  readonly #storage: PostgresStorage
  readonly #membership: Membership
  readonly #supervisor: Supervisor
  #applied = new Map<string, string[]>()

  constructor(storage: PostgresStorage, membership: Membership, supervisor: Supervisor) {
    this.#storage = storage
    this.#membership = membership
    this.#supervisor = supervisor
    supervisor.watch(() => this.#stopOutdated())
  }

  async refresh(): Promise<void> {
    const before = this.#applied
    this.#applied = await this.#storage.survey()
    this.#stopOutdated()
    const lost = (schema: string) => before.get(schema)?.some((name) => !this.#applied.get(schema)?.includes(name))
    for (const id of this.#failedWith('MIGRATION_UNKNOWN')) if (lost(schemaOf(id))) void this.#supervisor.retry(id)
  }

  /** Gives another try to the builds that did not start only because the database was away. */
  retryStranded(): void {
    if (!this.#storage.server.reachable) return
    for (const id of this.#failedWith('DATABASE_UNAVAILABLE')) void this.#supervisor.retry(id)
  }

  /** A 503, where a plugin that is not running gets a 404, so that a load balancer tries a host that is up to date. */
  refusalFor(id: string): MortiseError | undefined {
    const { runtime } = this.#supervisor
    if (runtime.current.has(id) || runtime.busy.has(id)) return undefined
    const verdict = this.#supervisor.verdictOn(id)
    if (verdict?.state !== 'failed') return undefined
    const has = (code: string) => verdict.problems.some((problem) => problem.code === code)
    const [code, message, hint] = has('MIGRATION_UNKNOWN')
      ? ['PLUGIN_OUTDATED', `this host's build of ${id} is older than its data`, 'Install the newer build here too.']
      : ['DATABASE_UNAVAILABLE', `${id} waits for the database`, 'Try again shortly.']
    return code === 'PLUGIN_OUTDATED' || has(code)
      ? new MortiseError(code, message, hint, { statusCode: 503 })
      : undefined
  }

  #failedWith(code: string): string[] {
    return this.#supervisor.list().plugins.flatMap(({ id }) => {
      const problems = id === null ? [] : (this.#supervisor.verdictOn(id)?.problems ?? [])
      return id !== null && problems.some((problem) => problem.code === code) ? id : []
    })
  }

  #stopOutdated(): void {
    const { runtime, failures, journal } = this.#supervisor
    for (const instance of runtime.current.values()) {
      const { id, build } = instance
      const applied = this.#applied.get(schemaOf(id))
      if (!applied || !instance.visible || runtime.busy.has(id)) continue
      const known = this.#storage.storeOf(id).knownTo(build.hash) ?? applied
      const unknown = applied.filter((name) => !known.includes(name))
      if (unknown.length === 0 || failures.of(build)) continue
      const { code, message } = migrationUnknown(build, unknown)
      const problem = error(code, message, 'Another host has migrated it. Install the same build on this one.')
      failures.blame(instance, problem)
      journal.failed(build, undefined, problem)
      this.#supervisor.replan()
    }
  }

  /** Hosts that get a build at about the same time all hold their requests, and none meets data that is too new. */
  async letOthersStop(id: string): Promise<void> {
    const staged = this.#supervisor.runtime.instances.find((other) => other.id === id && other.place === 'staged')
    const started = performance.now()
    await this.#membership.report()
    for (;;) {
      const users = (await this.#membership.members()).filter(({ plugins }) =>
        plugins.some((report) => report.id === id && report.using && report.using !== staged?.build.hash),
      )
      const limit = users.some(({ behind }) => behind) ? LONGEST_COURTESY_MS : COURTESY_MS
      if (users.length === 0 || performance.now() - started > limit) return
      await sleep(50)
    }
  }
}
