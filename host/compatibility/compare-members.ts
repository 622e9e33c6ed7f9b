import ts from 'typescript'
import { sideBySide } from './change.ts'
import {
  commentOf,
  formOf,
  isOptional,
  isPrivate,
  isReadonly,
  membersOf,
  modifiersOf,
  objectFlagsOf,
  shortened,
} from './type-facts.ts'
import { at, type Site, type TypeWalk } from './type-walk.ts'

/** The compiler lets an optional member vanish and `readonly` appear, but a consumer that uses them stops compiling. */
export function compareMembers(walk: TypeWalk, old: ts.Type, next: ts.Type, site: Site): void {
  const { checker } = walk
  const written = site.flow === 'write'
  // `extends T` and `Readonly<T>` use T without being T. But who writes a `Partial<T>` or a `Pick` need not give all of T.
  const inPart = written && (objectFlagsOf(old) & ts.ObjectFlags.Mapped) !== 0
  const form = (member: ts.Symbol) => memberForm(checker, member)
  for (const [name, before, after] of sideBySide(membersOf(checker, old), membersOf(checker, next))) {
    const here = at(site, name.startsWith('[') ? name : `.${name}`)
    if (before && after && !inPart) for (const { parent } of before.declarations ?? []) walk.noteUse(parent, site.flow)
    if (before && after) compareMember(walk, before, after, here)
    else if (before) walk.report('major', here, 'was removed', form(before))
    else if (after) {
      const demanded = (written && !isOptional(after)) || has(after, ts.ModifierFlags.Abstract)
      const message = demanded ? 'was added, and consumers must give it' : 'was added'
      walk.report(demanded ? 'major' : 'minor', here, message, undefined, form(after))
    }
  }
  const hasPrivate = (type: ts.Type) => checker.getPropertiesOfType(type).some(isPrivate)
  if (written && hasPrivate(next) && !hasPrivate(old))
    walk.report('major', site, 'has a private member, so only its own instances fit', 'public members', 'a private one')
  compareIndexes(walk, old, next, site)
}

function compareMember(walk: TypeWalk, old: ts.Symbol, next: ts.Symbol, site: Site): void {
  const { checker } = walk
  const report = (breaks: boolean, message: string) =>
    walk.report(breaks ? 'major' : 'minor', site, message, memberForm(checker, old), memberForm(checker, next))

  if (isOptional(old) !== isOptional(next))
    report(isOptional(next) === (site.flow === 'read'), isOptional(next) ? 'became optional' : 'became required')
  if (isReadonly(old) !== isReadonly(next))
    report(isReadonly(next), isReadonly(next) ? 'became read-only' : 'became writable')
  for (const [flag, word] of RESTRICTIONS)
    if (has(old, flag) !== has(next, flag)) report(has(next, flag), `${has(next, flag) ? 'became' : 'is not'} ${word}`)
  compareComments(walk, old, next, site)
  walk.compare(checker.getTypeOfSymbol(old), checker.getTypeOfSymbol(next), site, isOptional(old) || isOptional(next))
}

export function compareComments(walk: TypeWalk, old: ts.Symbol, next: ts.Symbol, site: Site): void {
  const [before, after] = [old, next].map((symbol) => shortened(commentOf(walk.checker, symbol)) || undefined)
  if (before !== after) walk.report('patch', site, 'has another comment', before, after)
}

function compareIndexes(walk: TypeWalk, old: ts.Type, next: ts.Type, site: Site): void {
  const { checker } = walk
  const key = (index: ts.IndexInfo) => `[key: ${formOf(checker, index.keyType)}]`
  const form = (index: ts.IndexInfo) =>
    `${index.isReadonly ? 'readonly ' : ''}${key(index)}: ${formOf(checker, index.type)}`
  const indexesOf = (type: ts.Type) =>
    Object.fromEntries(checker.getIndexInfosOfType(type).map((index) => [key(index), index]))
  for (const [name, before, after] of sideBySide(indexesOf(old), indexesOf(next))) {
    const here = at(site, name)
    if (before && after) {
      if (before.declaration) walk.noteUse(before.declaration.parent, site.flow)
      if (before.isReadonly !== after.isReadonly) {
        const message = after.isReadonly ? 'became read-only' : 'became writable'
        walk.report(after.isReadonly ? 'major' : 'minor', here, message, form(before), form(after))
      }
      walk.compare(before.type, after.type, here)
    } else if (before) walk.report('major', here, 'was removed', form(before))
    else if (after) {
      // What a consumer gives may have members of its own, which now have to fit.
      const free = site.flow === 'read' || (after.type.flags & ts.TypeFlags.Any) !== 0
      walk.report(free ? 'minor' : 'major', here, 'was added', undefined, form(after))
    }
  }
}

const RESTRICTIONS = [
  [ts.ModifierFlags.Protected, 'protected'],
  [ts.ModifierFlags.Abstract, 'abstract'],
] as const

function has(member: ts.Symbol, flag: ts.ModifierFlags): boolean {
  return (modifiersOf(member.valueDeclaration) & flag) !== 0
}

function memberForm(checker: ts.TypeChecker, member: ts.Symbol): string {
  const words = RESTRICTIONS.filter(([flag]) => has(member, flag)).map(([, word]) => word)
  const name = `${checker.symbolToString(member)}${isOptional(member) ? '?' : ''}:`
  const type = formOf(checker, checker.getTypeOfSymbol(member))
  const shown = isOptional(member) ? type.replace(/ \| undefined$/, '') : type
  return [...words, ...(isReadonly(member) ? ['readonly'] : []), name, shown].join(' ')
}
