import { distance } from 'fastest-levenshtein'

/** The known name that `typed` is most likely a slip for, if any is close. */
export function nearest(typed: string, known: Iterable<string>): string | undefined {
  if (typed.length > 200) return undefined
  let best: string | undefined
  let bestDistance = Math.max(2, Math.floor(typed.length / 3)) + 1
  for (const name of known) {
    const apart = distance(typed.toLowerCase(), name.toLowerCase())
    if (apart < bestDistance) [best, bestDistance] = [name, apart]
  }
  return best
}

/** A question to put before a hint, or nothing. */
export function didYouMean(typed: string, known: Iterable<string>): string {
  const name = nearest(typed, known)
  return name === undefined ? '' : `Did you mean "${name}"? `
}
