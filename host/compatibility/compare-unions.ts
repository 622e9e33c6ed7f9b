import ts from 'typescript'
import { choicesOf, formOf, genericOf, isStructure, membersOf, nameOf, shortened } from './type-facts.ts'
import { givenAndWanted, reportRetyped, type Site, type TypeWalk } from './type-walk.ts'

/** Each choice that may be given must fit one that is wanted. */
export function compareUnions(walk: TypeWalk, old: ts.Type, next: ts.Type, site: Site, optional: boolean): void {
  const { checker } = walk
  const choices = (type: ts.Type) =>
    choicesOf(type).filter(
      (choice) => !(optional && choice.flags & ts.TypeFlags.Undefined) && !isEmpty(checker, choice),
    )
  const [given, wanted] = givenAndWanted(choices(old), choices(next), site)
  const inOrder = (choice: ts.Type, other: ts.Type): [ts.Type, ts.Type] =>
    site.flow === 'read' ? [other, choice] : [choice, other]
  if (given[0] && wanted[0] && given.length === 1 && wanted.length === 1) {
    walk.compare(...inOrder(given[0], wanted[0]), site)
    return
  }
  const whole = site.flow === 'read' ? old : next
  const unmatched = new Set(wanted)
  let [fits, changed] = [true, false]
  for (const choice of given) {
    const same = wanted.find((other) => walk.isSame(...inOrder(choice, other)))
    const match = same ?? counterpart(checker, choice, [...new Set([...unmatched, ...wanted])])
    if (match) {
      unmatched.delete(match)
      if (!same) walk.compare(...inOrder(choice, match), site)
    } else {
      changed = true
      fits &&= checker.isTypeAssignableTo(choice, whole)
    }
  }
  if (!changed && unmatched.size === 0) return
  const [before, after] = [formOf(checker, old), formOf(checker, next)]
  // An enum, or an alias within the union, has the same name in both.
  const spelledOut = (type: ts.Type) =>
    shortened(
      choices(type)
        .map((choice) => formOf(checker, choice))
        .join(' | '),
    )
  if (before === after) reportRetyped(walk, fits, site, spelledOut(old), spelledOut(next))
  else reportRetyped(walk, fits, site, before, after)
}

/** An intersection such as `{ ok: true } & { ok: false }`, which the compiler keeps although it has no values. */
function isEmpty(checker: ts.TypeChecker, choice: ts.Type): boolean {
  return choice.isIntersection() && checker.isTypeAssignableTo(choice, checker.getNeverType())
}

/** The choice in the other build that this one most likely is, so that what differs within it can be named. */
function counterpart(checker: ts.TypeChecker, choice: ts.Type, others: readonly ts.Type[]): ts.Type | undefined {
  const scored = others.map((other) => ({ other, score: likeness(checker, choice, other) }))
  return scored.filter(({ score }) => score > 0).sort((a, b) => b.score - a.score)[0]?.other
}

function likeness(checker: ts.TypeChecker, choice: ts.Type, other: ts.Type): number {
  const compound = ts.TypeFlags.Intersection | (ts.TypeFlags.Instantiable & ~ts.TypeFlags.TemplateLiteral)
  if (isStructure(choice) ? !isStructure(other) : choice.flags !== other.flags || !(choice.flags & compound)) return 0
  const sameForm = formOf(checker, choice) === formOf(checker, other) ? 1000 : 0
  if (!isStructure(choice)) return 1 + sameForm
  if (checker.isArrayLikeType(choice) !== checker.isArrayLikeType(other)) return 0

  const theirs = new Map(Object.entries(membersOf(checker, other)))
  const ours = Object.entries(membersOf(checker, choice))
  let shared = 0
  for (const [name, member] of ours) {
    const twin = theirs.get(name)
    if (!twin) continue
    const [a, b] = [member, twin].map((symbol) => tagOf(checker, checker.getTypeOfSymbol(symbol)))
    if (a !== undefined && b !== undefined && a !== b) return 0
    shared++
  }
  return (
    (checker.isTypeAssignableTo(choice, other) ? 2000 : 0) +
    sameForm +
    ((nameOf(choice) && nameOf(choice) === nameOf(other)) || (genericOf(choice) ?? 0) === genericOf(other) ? 500 : 0) +
    (choice.getCallSignatures().length > 0 && other.getCallSignatures().length > 0 ? 100 : 0) +
    (ours.length === 0 && theirs.size === 0 ? 1 : 0) +
    shared / (1 + ours.length + theirs.size - shared)
  )
}

/** The one value that a member such as `kind` has, by which a union's choices are told apart. */
function tagOf(checker: ts.TypeChecker, type: ts.Type): string | undefined {
  return type.flags & ts.TypeFlags.Unit && !(type.flags & (ts.TypeFlags.Null | ts.TypeFlags.Undefined))
    ? formOf(checker, type)
    : undefined
}
