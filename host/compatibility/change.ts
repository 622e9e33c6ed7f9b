/** The part of a version that a change must raise, from the least. */
export const LEVELS = ['patch', 'minor', 'major'] as const
export type Level = (typeof LEVELS)[number]

/** Which way a value goes, as a consumer sees it: it reads what the plugin gives, and writes what the plugin takes. */
export type Flow = 'read' | 'write'

export interface Change {
  readonly level: Level
  /** What changed, as in `Customer.name` or `route GET /list`. */
  readonly subject: string
  /** Follows the subject in a sentence. */
  readonly message: string
  /** Null where there was, or is, no such thing. */
  readonly old: string | null
  readonly new: string | null
}

export function change(level: Level, subject: string, message: string, old?: string, next?: string): Change {
  return { level, subject, message, old: old ?? null, new: next ?? null }
}

export function highestLevel(changes: readonly Change[]): Level | undefined {
  return LEVELS.findLast((level) => changes.some((each) => each.level === level))
}

/** The most serious first. What was found twice, as a type that is both read and written is, counts at its worst. */
export function inOrder(changes: readonly Change[]): Change[] {
  const distinct = new Map<string, Change>()
  for (const each of changes.toSorted((a, b) => LEVELS.indexOf(b.level) - LEVELS.indexOf(a.level))) {
    const key = JSON.stringify([each.subject, each.old, each.new])
    if (!distinct.has(key)) distinct.set(key, each)
  }
  return [...distinct.values()]
}

/** Each key of either record, with its value in both. */
export function sideBySide<T>(
  old: Readonly<Record<string, T>>,
  next: Readonly<Record<string, T>>,
): [key: string, old: T | undefined, next: T | undefined][] {
  const [before, after] = [new Map(Object.entries(old)), new Map(Object.entries(next))]
  return [...new Set([...before.keys(), ...after.keys()])].map((key) => [key, before.get(key), after.get(key)])
}
