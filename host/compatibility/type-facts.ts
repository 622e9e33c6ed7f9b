import ts from 'typescript'

const LONGEST_FORM = 240
/** `CheckFlags.Readonly`, which is all that marks a member of a mapped type such as `Readonly<T>`. */
const MAPPED_READONLY = 8

export function objectFlagsOf(type: ts.Type): ts.ObjectFlags {
  return type.flags & ts.TypeFlags.Object ? (type as ts.ObjectType).objectFlags : ts.ObjectFlags.None
}

/** Whether a type is made of members and signatures, and nothing else. */
export function isStructure(type: ts.Type): boolean {
  return type.isIntersection() ? type.types.every(isStructure) : (type.flags & ts.TypeFlags.Object) !== 0
}

/** `Map` of `Map<string, number>`. */
export function genericOf(type: ts.Type): ts.GenericType | undefined {
  return objectFlagsOf(type) & ts.ObjectFlags.Reference ? (type as ts.TypeReference).target : undefined
}

export function typeArgumentsOf(checker: ts.TypeChecker, type: ts.Type): readonly ts.Type[] {
  const generic = genericOf(type)
  if (!generic) return type.aliasTypeArguments ?? []
  // An interface's own `this` follows its arguments.
  return checker.getTypeArguments(type as ts.TypeReference).slice(0, generic.typeParameters?.length ?? 0)
}

export function choicesOf(type: ts.Type): readonly ts.Type[] {
  return type.isUnion() ? type.types : type.flags & ts.TypeFlags.Never ? [] : [type]
}

export function modifiersOf(declaration: ts.Declaration | undefined): ts.ModifierFlags {
  return declaration ? ts.getCombinedModifierFlags(declaration) : ts.ModifierFlags.None
}

export function isPrivate(member: ts.Symbol): boolean {
  return member.name.startsWith('#') || (modifiersOf(member.valueDeclaration) & ts.ModifierFlags.Private) !== 0
}

export function isOptional(member: ts.Symbol): boolean {
  return (member.flags & ts.SymbolFlags.Optional) !== 0
}

export function isReadonly(member: ts.Symbol): boolean {
  const checkFlags: unknown = Reflect.get(member, 'links')?.checkFlags
  return (
    (Number(checkFlags) & MAPPED_READONLY) !== 0 ||
    (modifiersOf(member.valueDeclaration) & ts.ModifierFlags.Readonly) !== 0 ||
    (member.flags & ts.SymbolFlags.Accessor) === ts.SymbolFlags.GetAccessor
  )
}

/** The members that a consumer can name. One keyed by a symbol goes by that symbol's name. */
export function membersOf(checker: ts.TypeChecker, type: ts.Type): Record<string, ts.Symbol> {
  return Object.fromEntries(
    checker
      .getPropertiesOfType(type)
      .filter((member) => !isPrivate(member) && !(member.flags & ts.SymbolFlags.Prototype))
      .map((member) => [member.name.replace(/^__@(.*)@\d+$/, '[$1]'), member]),
  )
}

/** What is the same in both builds' copies of an enum member or a unique symbol, which the compiler tells apart. */
export function nominalKey(type: ts.Type): string | undefined {
  if (type.flags & ts.TypeFlags.UniqueESSymbol) return `symbol ${type.symbol.name}`
  if (!(type.flags & ts.TypeFlags.EnumLike) || type.isUnion()) return undefined
  const declaration = type.symbol.valueDeclaration
  const owner = declaration && ts.isEnumMember(declaration) ? declaration.parent.name.text : type.symbol.name
  return `enum ${owner} ${type.isLiteral() ? JSON.stringify(type.value) : type.symbol.name}`
}

export function commentOf(checker: ts.TypeChecker, symbol: ts.Symbol): string {
  const tags = symbol.getJsDocTags(checker).map(({ name, text }) => `@${name} ${ts.displayPartsToString(text)}`)
  return [ts.displayPartsToString(symbol.getDocumentationComment(checker)), ...tags].join(' ').trim()
}

export function shortened(text: string): string {
  const line = text.replace(/\s+/g, ' ')
  return line.length > LONGEST_FORM ? `${line.slice(0, LONGEST_FORM - 1)}…` : line
}

/** A type as its author would write it. An alias is spelled out, since its name is the same in both builds. */
export function formOf(checker: ts.TypeChecker, type: ts.Type): string {
  const flags =
    ts.TypeFormatFlags.NoTruncation |
    ts.TypeFormatFlags.InTypeAlias |
    ts.TypeFormatFlags.UseAliasDefinedOutsideCurrentScope
  const valued = type.flags & ts.TypeFlags.EnumLiteral && type.isLiteral() ? ` = ${JSON.stringify(type.value)}` : ''
  return shortened(checker.typeToString(type, undefined, flags) + valued)
}

/** What a type was declared as, if it has a name. */
export function nameOf(type: ts.Type): string | undefined {
  return (type.aliasSymbol ?? type.symbol)?.name.replace(/^__.*/, '') || undefined
}

/** Whether it is an interface or an instance of a class, so that its declaration and arguments say all about it. */
export function isDeclared(type: ts.Type): boolean {
  return (objectFlagsOf(genericOf(type) ?? type) & ts.ObjectFlags.ClassOrInterface) !== 0 && type.symbol !== undefined
}

export function isThisType({ symbol }: ts.Type): boolean {
  return (symbol.flags & (ts.SymbolFlags.Class | ts.SymbolFlags.Interface)) !== 0
}

export function listShapeOf(
  checker: ts.TypeChecker,
  type: ts.Type,
): { elements: string; readonly: boolean } | undefined {
  if (checker.isArrayType(type)) return { elements: 'any number', readonly: type.symbol.name === 'ReadonlyArray' }
  if (!checker.isTupleType(type)) return undefined
  const { elementFlags, readonly } = genericOf(type) as ts.TupleType
  return { elements: elementFlags.join(), readonly }
}

/** What a Standard Schema takes and gives, which is all of it that is the plugin's own. */
export function schemaTypesOf(checker: ts.TypeChecker, type: ts.Type): { input: ts.Type; output: ts.Type } | undefined {
  const memberType = (owner: ts.Type | undefined, name: string) => {
    const member = owner && checker.getPropertyOfType(checker.getNonNullableType(owner), name)
    return member && checker.getTypeOfSymbol(member)
  }
  const types = memberType(memberType(type, '~standard'), 'types')
  const [input, output] = [memberType(types, 'input'), memberType(types, 'output')]
  return input && output && { input, output }
}
