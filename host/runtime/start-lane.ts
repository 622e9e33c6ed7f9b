import { createPacer } from '../builds/pacer.ts'
import { within } from './within.ts'

const FIRST_PATIENCE_MS = 200

/** Begins a start. Returns what to wait for before the next, if anything. */
export type Start = () => Promise<unknown> | undefined

/**
 * Starts things one after another, so that their order is the same every time, but moves on from a slow one.
 * Patience halves each time it runs out, so any number of slow ones delay the rest by less than twice the first.
 */
export async function startInTurn(starts: readonly Start[]): Promise<void> {
  const pace = createPacer()
  let patience = FIRST_PATIENCE_MS
  for (const start of starts) {
    await pace()
    const started = start()
    if (started && patience >= 1 && !(await within(started, patience))) patience /= 2
  }
}
