import type { HostDatabase } from './host-database.ts'

/** What hosts keep in memory, and must read again when another changes it. */
export type Topic = 'accounts' | 'settings' | 'plugins' | 'data'

export interface PluginReport {
  readonly id: string
  readonly version: string | null
  /** Names the build, and is the same for the same files on every host. */
  readonly hash: string
  readonly state: string
}

export interface HostReport {
  readonly id: string
  readonly name: string
  readonly self: boolean
  /** The version of Mortise. */
  readonly mortise: string
  readonly seenAt: string
  readonly plugins: readonly PluginReport[]
}

/** The other hosts on the same database. */
export interface Peers {
  /** Whether a change that another host has made to accounts would have been heard of by now. */
  readonly inTouch: boolean
  /** Call it in the transaction that makes the change. Call its result after the commit, to wait for the others. */
  announce(transaction: HostDatabase, topic: Topic): Promise<() => Promise<void>>
  others(): Promise<HostReport[]>
  /** Whether one of them printed the set-up link with this digest. */
  knowSetupKey(digest: string): Promise<boolean>
}

export const NO_PEERS: Peers = {
  inTouch: true,
  announce: async () => async () => {},
  others: async () => [],
  knowSetupKey: async () => false,
}
