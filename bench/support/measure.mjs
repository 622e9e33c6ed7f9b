/**
 * Runs each contender once a round, so that a change in the machine's load falls on all of them alike. The order
 * rotates, and warm-up rounds are thrown away. Returns what each one returned, as a list under its name.
 *
 * @example
 * const { ours, peer } = await interleave({ ours: () => timed(a), peer: () => timed(b) }, { rounds: 9 })
 */
export async function interleave(contenders, { rounds = 7, warmUp = 1 } = {}) {
  const names = Object.keys(contenders)
  const samples = Object.fromEntries(names.map((name) => [name, []]))
  for (let round = 0; round < warmUp + rounds; round++) {
    for (let turn = 0; turn < names.length; turn++) {
      const name = names[(round + turn) % names.length]
      const sample = await contenders[name]()
      if (round >= warmUp) samples[name].push(sample)
    }
  }
  return samples
}

/** How many milliseconds the work takes. */
export async function timed(work) {
  const started = performance.now()
  await work()
  return performance.now() - started
}

export function quantile(samples, share) {
  const sorted = samples.toSorted((a, b) => a - b)
  const at = (sorted.length - 1) * share
  const [below, above] = [sorted[Math.floor(at)], sorted[Math.ceil(at)]]
  return below + (above - below) * (at % 1)
}

export function median(samples) {
  return quantile(samples, 0.5)
}

/** Half the width of the middle half of the samples, as a share of their median. */
export function spread(samples) {
  return (quantile(samples, 0.75) - quantile(samples, 0.25)) / 2 / (median(samples) || 1)
}

/** One field of each sample, for contenders that return several figures. */
export function field(samples, name) {
  return samples.map((sample) => sample[name])
}
