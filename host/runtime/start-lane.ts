import { within } from './within.ts'

const FIRST_PATIENCE_MS = 200
/** Synchronous plugins would otherwise keep the event loop from everything else. */
const LONGEST_BURST_MS = 10

/**
 * Starts things one after another, so that their order is the same every time, but moves on from a slow one.
 * Patience halves each time it runs out, so any number of slow ones delay the rest by less than twice the first.
 */
export function createStartLane(): (start: () => Promise<unknown> | undefined) => void {
  let patience = FIRST_PATIENCE_MS
  let burstStart = performance.now()
  let tail: Promise<unknown> = Promise.resolve()
  return (start) => {
    tail = tail.then(async () => {
      if (performance.now() - burstStart > LONGEST_BURST_MS) {
        await new Promise(setImmediate)
        burstStart = performance.now()
      }
      const started = start()
      if (started && patience >= 1 && !(await within(started, patience))) patience /= 2
    })
  }
}
