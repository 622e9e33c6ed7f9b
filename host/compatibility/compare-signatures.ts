import ts from 'typescript'
import { formOf, genericOf, modifiersOf, shortened, typeArgumentsOf } from './type-facts.ts'
import { at, givenAndWanted, reversed, type Site, type TypeWalk } from './type-walk.ts'

interface Parameter {
  readonly name: string
  readonly type: ts.Type
  readonly kind: 'required' | 'optional' | 'rest'
}

/** Parameters are always judged against the flow. The compiler lets a method's go either way, which hides breaks. */
export function compareSignatures(walk: TypeWalk, old: ts.Type, next: ts.Type, site: Site): void {
  for (const kind of [ts.SignatureKind.Call, ts.SignatureKind.Construct]) {
    const [before, after] = [callable(walk.checker, old, kind), callable(walk.checker, next, kind)]
    const form = (signature: ts.Signature) => signatureForm(walk.checker, signature)
    const unmatched = new Set(after)
    for (const [index, signature] of before.entries()) {
      const inPlace = after.length === before.length || before.length === 1 ? after[index] : undefined
      const serves = (other: ts.Signature) => !walk.breaks((trial) => compareSignature(trial, signature, other, site))
      const overloaded = after.length > 1 || before.length > 1
      const candidates = new Set([...(inPlace ? [inPlace] : []), ...unmatched, ...after])
      const alike = overloaded ? [...candidates].find((other) => form(other) === form(signature)) : inPlace
      const match = alike ?? [...candidates].find(serves) ?? inPlace
      if (match) {
        unmatched.delete(match)
        const closed = isForSubclasses(match, next)
        if (kind === ts.SignatureKind.Construct && closed !== isForSubclasses(signature, old)) {
          const [open, shut] = [`new ${form(match)}`, `abstract new ${form(match)}`]
          if (closed) walk.report('major', site, 'can only be extended', open, shut)
          else walk.report('minor', site, 'can be constructed', shut, open)
        }
        compareSignature(walk, signature, match, site)
      } else walk.report('major', site, 'cannot be called in this way', form(signature))
    }
    for (const signature of unmatched)
      walk.report(site.flow === 'read' ? 'minor' : 'major', site, 'has a new signature', undefined, form(signature))
  }
}

/** Pairs the type parameters of a signature or a type, which are chosen by whoever uses it. */
export function compareTypeParameters(
  walk: TypeWalk,
  old: readonly ts.Type[],
  next: readonly ts.Type[],
  site: Site,
  inferred: boolean,
): void {
  const { checker } = walk
  walk.pair(old, next)
  const form = (list: readonly ts.Type[]) => `<${list.map((each) => formOf(checker, each)).join(', ')}>`
  const needed = (list: readonly ts.Type[]) => list.filter((each) => !checker.getDefaultFromTypeParameter(each)).length
  if (old.length !== next.length || needed(old) !== needed(next)) {
    const fits = next.length >= old.length && (needed(next) <= needed(old) || (inferred && old.length === 0))
    walk.report(fits ? 'minor' : 'major', site, 'has other type parameters', form(old), form(next))
  }
  for (const [index, before] of old.entries()) {
    const after = next[index]
    if (!after) break
    const here = at(site, `<${before.symbol.name}>`)
    walk.compare(constraintOf(checker, before), constraintOf(checker, after), reversed(here))
    const [oldDefault, newDefault] = [before, after].map((each) => checker.getDefaultFromTypeParameter(each))
    if (oldDefault && newDefault)
      for (const side of [here, reversed(here)]) walk.compare(oldDefault, newDefault, at(side, ' by default'))
  }
}

export function constraintOf(checker: ts.TypeChecker, parameter: ts.Type): ts.Type {
  const resolved = checker.getBaseConstraintOfType(parameter)
  // Resolving turns `keyof T` into any key at all, but leaves what was declared on the parameter.
  return resolved ? (Reflect.get(parameter, 'constraint') ?? resolved) : checker.getUnknownType()
}

function compareSignature(walk: TypeWalk, old: ts.Signature, next: ts.Signature, site: Site): void {
  const { checker } = walk
  const forms = () => [signatureForm(checker, old), signatureForm(checker, next)] as const
  if (old.declaration) walk.noteUse(old.declaration.parent, site.flow)
  compareTypeParameters(walk, old.typeParameters ?? [], next.typeParameters ?? [], site, true)

  const [before, after] = [parametersOf(checker, old), parametersOf(checker, next)]
  const least = (list: Parameter[]) => list.findLastIndex(({ kind }) => kind === 'required') + 1
  const most = (list: Parameter[]) => (list.at(-1)?.kind === 'rest' ? Infinity : list.length)
  if (least(before) !== least(after) || most(before) !== most(after)) {
    // A consumer that calls it may pass as few as were needed; one that implements it may count on each of those.
    const [callee, caller] = givenAndWanted(before, after, site)
    const fits = most(after) >= most(before) && least(callee) <= least(caller)
    walk.report(fits ? 'minor' : 'major', site, 'has other parameters', ...forms())
  }
  const inPlace = (list: Parameter[], index: number) => list[index] ?? list.find(({ kind }) => kind === 'rest')
  for (let index = 0; index < Math.max(before.length, after.length); index++) {
    const [was, is] = [inPlace(before, index), inPlace(after, index)]
    if (!was || !is) continue
    if (was.name !== is.name && was.kind === is.kind) walk.report('patch', site, 'has a renamed parameter', ...forms())
    const [callee] = givenAndWanted(was, is, site)
    const optional = callee.kind === 'optional' || (was.kind === 'optional') !== (is.kind === 'optional')
    walk.compare(was.type, is.type, reversed(at(site, `(${was.name})`)), optional)
  }
  if (old.thisParameter || next.thisParameter) {
    const thisOf = ({ thisParameter }: ts.Signature) =>
      thisParameter ? checker.getTypeOfSymbol(thisParameter) : checker.getUnknownType()
    walk.compare(thisOf(old), thisOf(next), reversed(at(site, '(this)')))
  }

  const result = at(site, '()')
  const [oldGuard, newGuard] = [old, next].map((signature) => checker.getTypePredicateOfSignature(signature))
  if (oldGuard?.kind !== newGuard?.kind || oldGuard?.parameterIndex !== newGuard?.parameterIndex) {
    const [, wanted] = givenAndWanted(oldGuard, newGuard, site)
    walk.report(wanted ? 'major' : 'minor', site, 'narrows its argument differently', ...forms())
  } else if (oldGuard?.type && newGuard?.type) walk.compare(oldGuard.type, newGuard.type, result)

  const [given, wanted] = givenAndWanted(old.getReturnType(), next.getReturnType(), site)
  if (given === wanted || !(wanted.flags & ts.TypeFlags.Void))
    walk.compare(old.getReturnType(), next.getReturnType(), result)
  // A caller that does not await it would go on before the work is done, and miss its failure.
  else if (site.flow === 'read' && given.getProperty('then')) walk.report('major', site, 'became async', ...forms())
  else walk.report('minor', site, site.flow === 'read' ? 'gives a result' : 'needs no result', ...forms())
}

function callable(checker: ts.TypeChecker, type: ts.Type, kind: ts.SignatureKind): readonly ts.Signature[] {
  const signatures = checker.getSignaturesOfType(type, kind)
  return signatures.filter(({ declaration }) => !(modifiersOf(declaration) & ts.ModifierFlags.Private))
}

/** The constructor of an abstract class, or a protected one, is only for subclasses. */
function isForSubclasses({ declaration }: ts.Signature, owner: ts.Type): boolean {
  const modifiers = modifiersOf(declaration) | modifiersOf(owner.symbol?.valueDeclaration)
  return (modifiers & (ts.ModifierFlags.Abstract | ts.ModifierFlags.Protected)) !== 0
}

function parametersOf(checker: ts.TypeChecker, signature: ts.Signature): Parameter[] {
  return signature.parameters.flatMap((symbol): Parameter[] => {
    const { name, valueDeclaration: node } = symbol
    const type = checker.getTypeOfSymbol(symbol)
    if (!node || !ts.isParameter(node)) return [{ name, type, kind: 'required' }]
    if (!node.dotDotDotToken) return [{ name, type, kind: checker.isOptionalParameter(node) ? 'optional' : 'required' }]
    if (!checker.isTupleType(type))
      return [{ name, type: (checker.isArrayType(type) && type.getNumberIndexType()) || type, kind: 'rest' }]
    const { elementFlags } = genericOf(type) as ts.TupleType
    return typeArgumentsOf(checker, type).map((element, index) => {
      const flags = elementFlags[index] ?? 0
      const kind =
        flags & ts.ElementFlags.Variable ? 'rest' : flags & ts.ElementFlags.Optional ? 'optional' : 'required'
      return { name: `${name}[${index}]`, type: element, kind }
    })
  })
}

function signatureForm(checker: ts.TypeChecker, signature: ts.Signature): string {
  return shortened(checker.signatureToString(signature, undefined, ts.TypeFormatFlags.NoTruncation))
}
