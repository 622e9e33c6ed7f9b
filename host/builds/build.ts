import type { Plugin } from '../../plugin-sdk/index.ts'
import type { Candidate, Runnable } from '../resolver/candidate.ts'

/** A candidate together with the way to its code. */
export interface Offer extends Candidate {
  /** Changes whenever the files it came from are written to, even with the same contents. */
  readonly stamp: string
  /** Its snapshot in the build store, or the object that was passed in. Absent if it cannot run. */
  readonly code?: { readonly dir: string } | { readonly plugin: Plugin }
}

export type Build = Runnable<Offer>

export function snapshotOf({ code }: Offer): string | undefined {
  return code && 'dir' in code ? code.dir : undefined
}
