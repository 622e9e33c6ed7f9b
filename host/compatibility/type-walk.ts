import type ts from 'typescript'
import type { Flow, Level } from './change.ts'

/** Where a comparison of two types has got to. */
export interface Site {
  readonly subject: string
  readonly flow: Flow
  /** The structures that were entered on the way. */
  readonly trail: readonly ts.Type[]
}

/** What the comparisons of members, signatures and unions need from the walk that they are part of. */
export interface TypeWalk {
  readonly checker: ts.TypeChecker
  /** With `optional`, `undefined` is left out of both, as it has been judged already. */
  compare(old: ts.Type, next: ts.Type, site: Site, optional?: boolean): void
  report(level: Level, site: Site, message: string, old?: string, next?: string): void
  /** Whether a comparison finds a break. It reports nothing. */
  breaks(trial: (walk: TypeWalk) => void): boolean
  /** Takes each new type parameter for the old one in its place. */
  pair(old: readonly ts.Type[], next: readonly ts.Type[]): void
  /** Whether these are plainly the two builds' copies of one type. */
  isSame(old: ts.Type, next: ts.Type): boolean
  /** Notes which way the values of an old type, or of a declaration, go. */
  noteUse(used: ts.Type | ts.Node, flow: Flow): void
}

export function at(site: Site, step: string): Site {
  return { ...site, subject: site.subject + step }
}

/** For what goes the other way, as a function's arguments do. */
export function reversed(site: Site): Site {
  return { ...site, flow: site.flow === 'read' ? 'write' : 'read' }
}

/** What is given, then what it must fit. The new plugin gives what is read; an old consumer gives what is written. */
export function givenAndWanted<T>(old: T, next: T, { flow }: Site): [given: T, wanted: T] {
  return flow === 'read' ? [next, old] : [old, next]
}

/** Reports a change of type, which is a break unless what is given still `fits`. */
export function reportRetyped(walk: TypeWalk, fits: boolean, site: Site, old: string, next: string): void {
  const [kept, broken] =
    site.flow === 'read'
      ? ['is more exact', 'may be something that consumers do not expect']
      : ['accepts more', 'does not accept all that consumers may give']
  walk.report(fits ? 'minor' : 'major', site, fits ? kept : broken, old, next)
}
