/** Every time limit, in milliseconds. */
export interface Timing {
  /** To load and activate. */
  readonly activationMs: number
  /** For a build's migrations. */
  readonly migrationMs: number
  /** How long a query waits for another's transaction. */
  readonly transactionWaitMs: number
  /** From signing in until the session expires. */
  readonly sessionMs: number
  /** How long open streams and sockets of a stopping plugin may go on. */
  readonly drainMs: number
  /** How long its unanswered requests and running handlers may. */
  readonly requestDrainMs: number
  /** For each disposer. */
  readonly disposeMs: number
  /** How long a request waits for a plugin that is starting. */
  readonly waitMs: number
  /** For the whole of a shutdown. */
  readonly shutdownMs: number
  /** How long a changed folder must stay still before it is read. */
  readonly settleMs: number
  /** How long a deleted folder has to come back. */
  readonly removalGraceMs: number
  /** Between full rescans. */
  readonly rescanMs: number
  /** The first pause before a plugin that keeps faulting is restarted. It doubles each time. */
  readonly backoffMs: number
  /** How long an isolated plugin's process may go without answering. */
  readonly heartbeatMs: number
}

export const DEFAULT_TIMING: Timing = {
  activationMs: 10_000,
  migrationMs: 300_000,
  transactionWaitMs: 10_000,
  sessionMs: 14 * 86_400_000,
  drainMs: 5_000,
  requestDrainMs: 30_000,
  disposeMs: 5_000,
  waitMs: 60_000,
  shutdownMs: 8_000,
  settleMs: 250,
  removalGraceMs: 2_200,
  rescanMs: 5_000,
  backoffMs: 1_000,
  heartbeatMs: 5_000,
}

export function formatDuration(ms: number): string {
  return ms < 1000 ? `${ms} ms` : `${ms / 1000} s`
}
