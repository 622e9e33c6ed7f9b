/** Whether `work` fulfilled before the time was up or `cut` aborted. If it rejects in time, so does this. */
export function within(work: PromiseLike<unknown>, ms: number, cut?: AbortSignal): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const finish = (settle: () => void) => {
      clearTimeout(timer)
      cut?.removeEventListener('abort', giveUp)
      settle()
    }
    const giveUp = () => finish(() => resolve(false))
    const timer = setTimeout(giveUp, cut?.aborted ? 0 : ms)
    cut?.addEventListener('abort', giveUp)
    Promise.resolve(work).then(
      () => finish(() => resolve(true)),
      (thrown) => finish(() => reject(thrown)),
    )
  })
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === 'object' && value !== null && typeof (value as { then?: unknown }).then === 'function'
}

export interface Deferred<T = void> {
  readonly promise: Promise<T>
  resolve(value: T): void
}

export function deferred<T = void>(): Deferred<T> {
  let resolve: (value: T) => void = () => {}
  const promise = new Promise<T>((fulfil) => {
    resolve = fulfil
  })
  return { promise, resolve }
}
