const LONGEST_BURST_MS = 10

/** Await what it returns between steps that never wait by themselves, and the event loop gets its turns. */
export function createPacer(): () => Promise<void> | undefined {
  let burstStart = performance.now()
  let pause: Promise<void> | undefined
  return () => {
    if (performance.now() - burstStart <= LONGEST_BURST_MS) return undefined
    pause ??= new Promise(setImmediate).then(() => {
      burstStart = performance.now()
      pause = undefined
    })
    return pause
  }
}
