import type { Logger } from 'pino'
import semver from 'semver'
import {
  type EventDefinition,
  type PluginChange,
  PluginFailed,
  PluginRefused,
  PluginRestarted,
  PluginStarted,
  PluginStopped,
  PluginUpgraded,
} from '../../plugin-sdk/index.ts'
import type { AuditNote } from '../accounts/audit-log.ts'
import type { Build, Offer } from '../builds/build.ts'
import type { HistoryEntry, Ledger } from '../builds/ledger.ts'
import { isError, type Problem } from '../problems/problem.ts'
import type { Verdict } from '../resolver/resolve-plugins.ts'

export type Publish = (event: EventDefinition<PluginChange>, payload: PluginChange) => void

/** Tells of each change in the history, the audit log and the log, and as a `host.plugin.*` event. */
export class Journal {
  readonly #ledger: Ledger
  readonly #log: Logger
  readonly #publish: Publish
  readonly #audit: (note: AuditNote) => void
  #refusals = new Map<string, string>()

  constructor(ledger: Ledger, log: Logger, publish: Publish, audit: (note: AuditNote) => void) {
    this.#audit = audit
    this.#ledger = ledger
    this.#log = log
    this.#publish = publish
  }

  /** `resumed` is for a build that merely goes on after a restart of the host, which is no history. */
  started({ id, version, hash }: Build, before: Build | undefined, running: boolean, resumed: boolean): void {
    const replaced = before && before.hash !== hash
    const direction = replaced && semver.lt(version, before.version) ? 'downgrade' : 'upgrade'
    const action = replaced ? direction : running ? 'restart' : before ? 'start' : 'install'
    const from = replaced ? before.version : undefined
    if (replaced || !resumed) this.record({ plugin: id, action, outcome: 'done', from, to: version })
    const text = replaced
      ? `${id} ${direction}d from ${from} to ${version}`
      : `${id} ${version} ${running ? 'restarted' : 'started'}`
    this.#log.info({ plugin: id, version, lifecycle: true }, text)
    const event = running ? (replaced ? PluginUpgraded : PluginRestarted) : PluginStarted
    this.#publish(event, { id, version, ...(running && { previous: before?.version }) })
  }

  stopped({ id, version }: Build, reason: string): void {
    this.record({ plugin: id, action: 'stop', outcome: 'done', from: version, reason })
    this.#log.info({ plugin: id, version, lifecycle: true }, `${id} ${version} stopped: ${reason}`)
    this.#publish(PluginStopped, { id, version, reason })
  }

  failed(build: Build, running: Build | undefined, problem: Problem): void {
    this.#setback('failed', build, running, [problem])
  }

  /** Tells of the refusals that the last plan did not have. Failures have been told already. */
  refusals(verdicts: readonly Verdict<Offer>[], hasFailed: (build: Offer) => boolean): void {
    const told = this.#refusals
    this.#refusals = new Map()
    for (const { id, state, build, refused = id === null ? build : undefined, problems } of verdicts) {
      if (!refused || hasFailed(refused)) continue
      const errors = problems.filter(isError)
      const key = id ?? `/${refused.folder}`
      const gist = `${refused.version} ${errors.map(({ message }) => message).join()}`
      this.#refusals.set(key, gist)
      if (told.get(key) !== gist)
        this.#setback('refused', { ...refused, id }, state === 'ok' ? build : undefined, errors)
    }
  }

  record(entry: Omit<HistoryEntry, 'at'>): void {
    this.#ledger.record({ at: new Date().toISOString(), ...entry })
    const { by = '(host)', plugin, action, outcome, from, to, reason } = entry
    const versions = [...new Set([from, to])].filter(Boolean).join(' -> ')
    const detail = [versions, outcome === 'done' ? '' : outcome, reason].filter(Boolean).join(': ')
    this.#audit({ actor: by, action: `plugin.${action}`, subject: plugin, detail })
  }

  #setback(
    outcome: 'refused' | 'failed',
    build: Offer,
    running: Offer | undefined,
    problems: readonly Problem[],
  ): void {
    const { id, version, folder } = build
    const plugin = id ?? folder ?? 'a plugin'
    const reason = problems.map(({ message }) => message).join('; ')
    const previous = running?.version ?? undefined
    const action = running ? 'upgrade' : 'start'
    this.record({ plugin, action, outcome, from: previous, to: version ?? undefined, reason })
    const subject = [plugin, version, outcome === 'failed' ? 'failed' : 'was refused'].filter(Boolean).join(' ')
    this.#log.warn({ plugin, version, problems }, running ? `${subject}, and ${previous} keeps running` : subject)
    if (id === null) return
    this.#publish(outcome === 'failed' ? PluginFailed : PluginRefused, {
      id,
      version,
      ...(previous && { previous }),
      reason,
    })
  }
}
