import ts from 'typescript'
import { formOf, objectFlagsOf } from './type-facts.ts'
import { reversed, type Site, type TypeWalk } from './type-walk.ts'

/**
 * Compares types that wait for a type argument, such as `Events[K]` or `T extends X ? A : B`, part by part.
 * The compiler relates no two of them from different builds. Gives false if they are not of one such kind.
 */
export function compareComputed(walk: TypeWalk, old: ts.Type, next: ts.Type, site: Site): boolean {
  if (old.flags !== next.flags) return false
  const { checker } = walk
  const bothWays = (a: ts.Type, b: ts.Type) => {
    for (const side of [site, reversed(site)]) walk.compare(a, b, side)
  }
  const pairwise = (a: readonly ts.Type[], b: readonly ts.Type[]) => {
    if (a.length !== b.length) return false
    for (const [index, part] of a.entries()) walk.compare(part, b[index] ?? part, site)
    return true
  }
  if (old.isIndexType() && next.isIndexType()) return pairwise([old.type], [next.type])
  if (old.isIntersection() && next.isIntersection()) return pairwise(old.types, next.types)
  if (old.flags & ts.TypeFlags.IndexedAccess) {
    const [a, b] = [old as ts.IndexedAccessType, next as ts.IndexedAccessType]
    return pairwise([a.objectType, a.indexType], [b.objectType, b.indexType])
  }
  if (old.flags & ts.TypeFlags.TemplateLiteral) {
    const [a, b] = [old as ts.TemplateLiteralType, next as ts.TemplateLiteralType]
    return JSON.stringify(a.texts) === JSON.stringify(b.texts) && pairwise(a.types, b.types)
  }
  if (old.flags & ts.TypeFlags.StringMapping)
    return (
      old.symbol === next.symbol &&
      pairwise([(old as ts.StringMappingType).type], [(next as ts.StringMappingType).type])
    )
  if (old.flags & ts.TypeFlags.Substitution)
    return pairwise([(old as ts.SubstitutionType).baseType], [(next as ts.SubstitutionType).baseType])

  const [before, after] = [formulaOf(checker, old), formulaOf(checker, next)]
  if (!before || !after) return false
  if (site.trail.some((entered) => formulaOf(checker, entered) === before)) return true
  site = { ...site, trail: [...site.trail, old] }
  const [oldArguments, newArguments] = [old.aliasTypeArguments ?? [], next.aliasTypeArguments ?? []]
  // A library's own formula, such as `Partial<T>` or `Awaited<T>`.
  if (before === after && old.aliasSymbol === next.aliasSymbol && oldArguments.length > 0)
    return pairwise(oldArguments, newArguments)
  for (const [index, argument] of oldArguments.entries()) bothWays(argument, newArguments[index] ?? argument)

  const declared = ({ name }: ts.TypeParameterDeclaration) => {
    const symbol = checker.getSymbolAtLocation(name)
    return symbol ? [checker.getDeclaredTypeOfSymbol(symbol)] : []
  }
  const parametersIn = (node: ts.Node): ts.Type[] => [
    ...(ts.isTypeParameterDeclaration(node) ? declared(node) : []),
    ...childrenOf(node).flatMap(parametersIn),
  ]
  const parametersAround = (node: ts.Node): ts.Type[] =>
    node.parent
      ? [
          ...childrenOf(node.parent).filter(ts.isTypeParameterDeclaration).flatMap(declared),
          ...parametersAround(node.parent),
        ]
      : []
  walk.pair(parametersIn(before), parametersIn(after))
  walk.pair(parametersAround(before), parametersAround(after))
  const alike = (a: ts.Node, b: ts.Node | undefined): boolean => {
    if (a.kind !== b?.kind) return false
    if (ts.isTypeNode(a) && (ts.isTypeReferenceNode(a) || ts.isImportTypeNode(a) || ts.isTypeQueryNode(a))) {
      bothWays(checker.getTypeFromTypeNode(a), checker.getTypeFromTypeNode(b as ts.TypeNode))
      return true
    }
    if (ts.isIdentifier(a) && (ts.isTypeParameterDeclaration(a.parent) || ts.isParameter(a.parent))) return true
    const [ours, theirs] = [childrenOf(a), childrenOf(b)]
    const marks = (node: ts.Node) => `${Reflect.get(node, 'text')} ${Reflect.get(node, 'operator')}`
    return marks(a) === marks(b) && ours.length === theirs.length && ours.every((child, at) => alike(child, theirs[at]))
  }
  if (!alike(before, after))
    walk.report('major', site, 'is worked out differently', formOf(checker, old), formOf(checker, next))
  return true
}

/** The declaration of a conditional or mapped type that cannot be worked out yet. */
export function formulaOf(checker: ts.TypeChecker, type: ts.Type): ts.Node | undefined {
  if (type.flags & ts.TypeFlags.Conditional) return (type as ts.ConditionalType).root.node
  if (!(objectFlagsOf(type) & ts.ObjectFlags.Mapped)) return undefined
  const isEmpty = checker.getPropertiesOfType(type).length === 0 && checker.getIndexInfosOfType(type).length === 0
  // The keys are recorded once the members have been asked for.
  const keys: ts.Type | undefined = Reflect.get(type, 'constraintType')
  const waits = keys ? (keys.flags & ts.TypeFlags.Instantiable) !== 0 : isEmpty
  return waits ? type.symbol.declarations?.[0] : undefined
}

function childrenOf(node: ts.Node): ts.Node[] {
  const children: ts.Node[] = []
  node.forEachChild((child) => void children.push(child))
  return children
}
