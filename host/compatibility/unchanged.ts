import ts from 'typescript'

type Pair = readonly [old: ts.Symbol, next: ts.Symbol]

/** Finds declarations that are the same in both builds, with all that they mention, and so need no comparing. */
export class UnchangedDeclarations {
  readonly #checker: ts.TypeChecker
  readonly #known = new Map<ts.Symbol, Map<ts.Symbol, boolean>>()

  constructor(checker: ts.TypeChecker) {
    this.#checker = checker
  }

  has(old: ts.Symbol, next: ts.Symbol): boolean {
    const reached = new Map([[old, next]])
    const isUnchanged = this.#follow(reached)
    for (const [a, b] of isUnchanged ? reached : [[old, next] as const])
      this.#known.set(a, (this.#known.get(a) ?? new Map()).set(b, isUnchanged))
    return isUnchanged
  }

  /** A Map's iterator also visits what is added on the way. */
  #follow(reached: Map<ts.Symbol, ts.Symbol>): boolean {
    for (const [old, next] of reached) {
      const known = old === next || this.#known.get(old)?.get(next)
      if (known) continue
      const mentioned = known === undefined ? this.#mentionedBy(old, next) : undefined
      if (!mentioned) return false
      for (const [a, b] of mentioned) {
        if ((reached.get(a) ?? b) !== b) return false
        reached.set(a, b)
      }
    }
    return true
  }

  /** Nothing, if the two are not written alike. */
  #mentionedBy(old: ts.Symbol, next: ts.Symbol): Pair[] | undefined {
    const textOf = ({ declarations = [] }: ts.Symbol) =>
      declarations.map((node) => node.getFullText().trim()).join('\0')
    if (textOf(old) !== textOf(next)) return undefined
    const [before, after] = [this.#symbolsIn(old), this.#symbolsIn(next)]
    if (before.length !== after.length) return undefined
    return before.map((symbol, index) => [symbol, after[index] ?? symbol])
  }

  #symbolsIn({ declarations = [] }: ts.Symbol): ts.Symbol[] {
    const found: ts.Symbol[] = []
    const visit = (node: ts.Node): void => {
      const symbol = namesSomething(node) ? this.#checker.getSymbolAtLocation(node) : undefined
      if (symbol) found.push(symbol.flags & ts.SymbolFlags.Alias ? this.#checker.getAliasedSymbol(symbol) : symbol)
      node.forEachChild(visit)
    }
    for (const declaration of declarations) visit(declaration)
    return found
  }
}

function namesSomething(node: ts.Node): boolean {
  const { parent } = node
  if (ts.isStringLiteral(node)) {
    if (ts.isExportDeclaration(parent)) return !parent.exportClause
    return ts.isLiteralTypeNode(parent) && ts.isImportTypeNode(parent.parent) && !parent.parent.qualifier
  }
  if (!ts.isIdentifier(node)) return false
  // In `space.Name` only `Name` counts, and a declaration's own name leads nowhere.
  if (ts.isQualifiedName(parent)) return parent.right === node || isInTypeQuery(parent)
  return (
    Reflect.get(parent, 'name') !== node ||
    ts.isPropertyAccessExpression(parent) ||
    ts.isExportSpecifier(parent) ||
    ts.isNamespaceExport(parent)
  )
}

/** In `typeof value.member`, the member's type may come from the value's type arguments. */
function isInTypeQuery(name: ts.Node): boolean {
  return ts.isQualifiedName(name) ? isInTypeQuery(name.parent) : ts.isTypeQueryNode(name)
}
