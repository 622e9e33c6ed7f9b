import { executionAsyncResource } from 'node:async_hooks'

let kept: object | undefined

/**
 * Call it early in a process that serves requests. When an idle collection finds no tick queued, V8 forgets the shape
 * of Node's tick objects, and `process.nextTick`, which each request calls several times, is six times slower for
 * good. Holding on to one of those objects keeps the shape.
 */
export function keepTicksFast(): void {
  if (kept) return
  process.nextTick(() => {
    kept = executionAsyncResource()
  })
}
