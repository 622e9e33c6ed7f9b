import ts from 'typescript'
import { MortiseError } from '../problems/mortise-error.ts'
import { type Change, change, type Flow, type Level } from './change.ts'
import { compareComputed, formulaOf } from './compare-computed.ts'
import { compareMembers } from './compare-members.ts'
import { compareSignatures, constraintOf } from './compare-signatures.ts'
import { compareUnions } from './compare-unions.ts'
import {
  formOf,
  genericOf,
  isDeclared,
  isStructure,
  isThisType,
  listShapeOf,
  nameOf,
  nominalKey,
  objectFlagsOf,
  schemaTypesOf,
  typeArgumentsOf,
} from './type-facts.ts'
import { at, givenAndWanted, reportRetyped, reversed, type Site, type TypeWalk } from './type-walk.ts'
import type { UnchangedDeclarations } from './unchanged.ts'

export interface ComparisonInputs {
  readonly program: ts.Program
  /** The names under which the old build exports its types. */
  readonly names: ReadonlyMap<ts.Type, string>
  readonly unchanged: UnchangedDeclarations
  /** Whether a file belongs to one of the two builds. */
  isOwn(file: ts.SourceFile): boolean
  /** Compares two of the SDK's tokens or definitions, and gives false for anything else. */
  compareContracts(walk: TypeWalk, old: ts.Type, next: ts.Type, site: Site): boolean
}

/** A library's generic type with more members than this is not looked into, and its arguments must stay the same. */
const SMALL_TYPE = 16
const DEEPEST = 100
const LIMIT_MS = 60_000
/** How many generic types within each other are compared member by member. */
const NESTING = 3

/**
 * Walks two builds' types side by side, turning round at each parameter, and asks the compiler whether what it
 * finds at the ends is assignable. Asking only at the top would name no change, and would miss those that the
 * compiler forgives between types but not in code that uses them.
 */
export class TypeComparison implements TypeWalk {
  readonly checker: ts.TypeChecker
  readonly changes: Change[] = []
  readonly uses = new Map<ts.Type | ts.Node, Set<Flow>>()
  readonly #inputs: ComparisonInputs
  readonly #deadline: number
  readonly #outer: TypeComparison | undefined
  readonly #entered = { read: new Map<ts.Type, Set<ts.Type>>(), write: new Map<ts.Type, Set<ts.Type>>() }
  /** Old type parameters, by the new ones. They go by symbol, as each use of a generic type copies them. */
  readonly #pairs: Map<ts.Symbol, ts.Symbol>

  constructor(inputs: ComparisonInputs, outer?: TypeComparison) {
    this.checker = inputs.program.getTypeChecker()
    this.#inputs = inputs
    this.#outer = outer
    this.#deadline = outer ? outer.#deadline : performance.now() + LIMIT_MS
    this.#pairs = outer ? outer.#pairs : new Map()
  }

  report(level: Level, { subject }: Site, message: string, old?: string, next?: string): void {
    this.changes.push(change(level, subject, message, old, next))
  }

  breaks(trial: (walk: TypeWalk) => void): boolean {
    const walk = new TypeComparison(this.#inputs, this)
    trial(walk)
    return walk.changes.some(({ level }) => level === 'major')
  }

  pair(old: readonly ts.Type[], next: readonly ts.Type[]): void {
    for (const [index, parameter] of next.entries()) {
      if (old[index]) this.#pairs.set(parameter.symbol, old[index].symbol)
      else this.#pairs.delete(parameter.symbol)
    }
  }

  isSame(old: ts.Type, next: ts.Type, depth = 0): boolean {
    if (old === next) return true
    if (old.isTypeParameter() && next.isTypeParameter())
      return (
        this.#pairs.get(next.symbol) === old.symbol ||
        old.symbol === next.symbol ||
        (isThisType(old) && isThisType(next))
      )
    if (nominalKey(old) !== undefined) return nominalKey(old) === nominalKey(next)
    if (old.flags !== next.flags || depth > NESTING * 2) return false
    const { unchanged } = this.#inputs
    const areSame = (a: readonly ts.Type[] = [], b: readonly ts.Type[] = []) =>
      a.length === b.length && a.every((each, index) => this.isSame(each, b[index] ?? each, depth + 1))
    if (old.aliasSymbol && next.aliasSymbol && unchanged.has(old.aliasSymbol, next.aliasSymbol))
      return areSame(old.aliasTypeArguments, next.aliasTypeArguments)
    if (old.isUnionOrIntersection() && next.isUnionOrIntersection()) return areSame(old.types, next.types)
    if (!(old.flags & ts.TypeFlags.Object) || Boolean(genericOf(old)) !== Boolean(genericOf(next))) return false
    const [a, b] = [old, next].map((type) => (genericOf(type) ? typeArgumentsOf(this.checker, type) : []))
    const isOneGeneric = genericOf(old) !== undefined && genericOf(old) === genericOf(next)
    return (
      (isOneGeneric || (isDeclared(old) && isDeclared(next) && unchanged.has(old.symbol, next.symbol))) && areSame(a, b)
    )
  }

  noteUse(used: ts.Type | ts.Node, flow: Flow): void {
    this.uses.set(used, (this.uses.get(used) ?? new Set<Flow>()).add(flow))
  }

  compare(old: ts.Type, next: ts.Type, from: Site, optional = false): void {
    const { checker } = this
    this.noteUse(old, from.flow)
    if (this.isSame(old, next) || this.#inputs.compareContracts(this, old, next, from)) return
    // A change within an exported type goes by that type's name, wherever it is met.
    const name = nameOf(old) === nameOf(next) ? this.#inputs.names.get(old) : undefined
    const site = { ...from, subject: name ?? from.subject }

    // Once is enough for these, as they are found again by name or by formula, and may be large.
    const isLarge = old.isUnion() ? name !== undefined : formulaOf(checker, old)
    if (isLarge && !this.#enter(old, next, site.flow)) return
    if (performance.now() > this.#deadline) throw tooIntricate(site)

    if (site.trail.length > DEEPEST || (old.flags | next.flags) & (ts.TypeFlags.Any | ts.TypeFlags.Unknown))
      this.#askCompiler(old, next, site)
    else if (old.isUnion() || next.isUnion()) compareUnions(this, old, next, site, optional)
    else if (next.isTypeParameter() && !old.isTypeParameter() && !this.#pairs.has(next.symbol)) {
      // Code from before the parameter was added does not name it.
      this.compare(old, checker.getDefaultFromTypeParameter(next) ?? constraintOf(checker, next), site)
    } else if (isStructure(old) && isStructure(next) && !formulaOf(checker, old) && !formulaOf(checker, next))
      this.#compareStructures(old, next, site)
    else if (!compareComputed(this, old, next, site)) this.#askCompiler(old, next, site)
  }

  #askCompiler(old: ts.Type, next: ts.Type, site: Site): void {
    const { checker } = this
    const [given, wanted] = givenAndWanted(old, next, site)
    const isAny = ({ flags }: ts.Type) => (flags & ts.TypeFlags.Any) !== 0
    if (isAny(old) && isAny(next)) return
    // A consumer may have done anything with an `any`, or given anything for one.
    const fits = isAny(old)
      ? site.flow === 'write' && (next.flags & ts.TypeFlags.Unknown) !== 0
      : checker.isTypeAssignableTo(given, wanted)
    const [before, after] = [formOf(checker, old), formOf(checker, next)]
    if (fits && before === after && checker.isTypeAssignableTo(wanted, given)) return
    reportRetyped(this, fits, site, before, after)
  }

  #compareStructures(old: ts.Type, next: ts.Type, site: Site): void {
    const isFirstVisit = this.#enter(old, next, site.flow)
    // A recursive alias such as `type Json = Json[] | …` comes round with no members in between.
    if (!isFirstVisit && site.trail.includes(old)) return

    const inner = { ...site, trail: [...site.trail, old] }
    if (this.#compareLists(old, next, inner) || this.#compareSchemas(old, next, inner)) return
    if (this.#compareLibraryTypes(old, next, inner) || !isFirstVisit) return
    if (this.#compareGenerics(old, next, inner)) return
    compareMembers(this, old, next, inner)
    compareSignatures(this, old, next, inner)
  }

  /** A generic type can unfold for ever, as in `map<U>(): List<U>`, so an inner one is compared as it is declared. */
  #compareGenerics(old: ts.Type, next: ts.Type, site: Site): boolean {
    const { checker } = this
    const declaredOf = (type: ts.Type) =>
      genericOf(type) ?? (type.aliasSymbol && checker.getDeclaredTypeOfSymbol(type.aliasSymbol))
    const argumentsOf = (type: ts.Type) => typeArgumentsOf(checker, type)
    const [before, after] = [declaredOf(old), declaredOf(next)]
    const [oldArguments, newArguments] = [argumentsOf(old), argumentsOf(next)]
    if (!before || !after || before === old || oldArguments.length !== newArguments.length) return false
    const nesting = site.trail.filter((type) => argumentsOf(type).length > 0 && this.#libraryOf(type) !== 'language')
    const isAsDeclared = () =>
      genericOf(old) &&
      nameOf(old) === nameOf(next) &&
      oldArguments.every((each, at) => this.isSame(each, newArguments[at] ?? each))
    if (nesting.length <= NESTING && !(nesting.length > 1 && isAsDeclared())) return false
    this.pair(argumentsOf(before), argumentsOf(after))
    this.compare(before, after, site)
    this.#compareArguments(old, next, site)
    return true
  }

  #compareArguments(old: ts.Type, next: ts.Type, ...sites: Site[]): void {
    const after = typeArgumentsOf(this.checker, next)
    for (const [index, argument] of typeArgumentsOf(this.checker, old).entries())
      for (const site of sites) this.compare(argument, after[index] ?? argument, site)
  }

  #compareLists(old: ts.Type, next: ts.Type, site: Site): boolean {
    const { checker } = this
    const [before, after] = [listShapeOf(checker, old), listShapeOf(checker, next)]
    if (!before || !after) return false
    if (before.elements !== after.elements) {
      this.#askCompiler(old, next, site)
      return true
    }
    if (before.readonly !== after.readonly) {
      const [given] = givenAndWanted(before, after, site)
      reportRetyped(this, !given.readonly, site, formOf(checker, old), formOf(checker, next))
    }
    this.#compareArguments(old, next, at(site, '[]'))
    return true
  }

  #compareSchemas(old: ts.Type, next: ts.Type, site: Site): boolean {
    const [before, after] = [schemaTypesOf(this.checker, old), schemaTypesOf(this.checker, next)]
    if (!before || !after) return false
    this.compare(before.input, after.input, reversed(at(site, ' input')))
    this.compare(before.output, after.output, at(site, ' output'))
    return true
  }

  /** The language's own generic types, such as `Promise` and `Map`, go the way of their arguments. */
  #compareLibraryTypes(old: ts.Type, next: ts.Type, site: Site): boolean {
    const origins = [this.#libraryOf(old), this.#libraryOf(next)]
    if (!origins.some(Boolean)) return false
    const isBuiltIn = origins.includes('language')
    if (!isBuiltIn && [old, next].every((type) => this.checker.getPropertiesOfType(type).length <= SMALL_TYPE))
      return false
    if (!genericOf(old) || genericOf(old) !== genericOf(next)) this.#askCompiler(old, next, site)
    else this.#compareArguments(old, next, site, ...(isBuiltIn ? [] : [reversed(site)]))
    return true
  }

  /** Gives whether this is the first time. */
  #enter(old: ts.Type, next: ts.Type, flow: Flow): boolean {
    if (this.#hasEntered(old, next, flow)) return false
    const entered = this.#entered[flow]
    entered.set(old, (entered.get(old) ?? new Set<ts.Type>()).add(next))
    return true
  }

  #hasEntered(old: ts.Type, next: ts.Type, flow: Flow): boolean {
    if (this.#entered[flow].get(old)?.has(next)) return true
    return this.#outer ? this.#outer.#hasEntered(old, next, flow) : false
  }

  /** Where a class or an interface comes from, if it is one that both builds share. */
  #libraryOf(type: ts.Type): 'language' | 'package' | undefined {
    if (!(objectFlagsOf(type) & (ts.ObjectFlags.ClassOrInterface | ts.ObjectFlags.Reference))) return undefined
    const file = type.symbol?.declarations?.[0]?.getSourceFile()
    if (file && this.#inputs.isOwn(file)) return undefined
    return !file || this.#inputs.program.isSourceFileDefaultLibrary(file) ? 'language' : 'package'
  }
}

function tooIntricate({ subject }: Site): MortiseError {
  const message = `the types are too intricate to compare, near ${subject.slice(0, 100)}`
  return new MortiseError(
    'DIFF_FAILED',
    message,
    "Export interfaces of the plugin's own in place of a library's types.",
  )
}
