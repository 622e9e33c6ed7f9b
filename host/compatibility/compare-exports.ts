import { join, relative } from 'node:path'
import ts from 'typescript'
import { SUPPLIED_PACKAGES } from '../authoring/packages.ts'
import { createTypeProgram, describeDiagnostic } from '../authoring/type-program.ts'
import { isInside } from '../builds/survey.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { error } from '../problems/problem.ts'
import { type Change, type Flow, sideBySide } from './change.ts'
import { compareAugmentations } from './compare-augmentations.ts'
import { compareContracts, type IsTwoWay } from './compare-contracts.ts'
import { compareComments } from './compare-members.ts'
import { compareTypeParameters } from './compare-signatures.ts'
import { TypeComparison } from './type-comparison.ts'
import { choicesOf, formOf, isStructure, shortened } from './type-facts.ts'
import type { Site } from './type-walk.ts'
import { UnchangedDeclarations } from './unchanged.ts'

/** The compiler's codes for a module or a name that it cannot find, and so takes for `any`. */
const NOT_FOUND = new Set([2304, 2305, 2307, 2503, 2552, 2614, 2694, 2724, 7016])

interface Exported {
  readonly symbol: ts.Symbol
  readonly value?: ts.Type
  readonly type?: ts.Type
}

/** Compares what two declaration files export. Either may be absent. */
export function compareExports(oldFile: string | undefined, newFile: string | undefined, isTwoWay: IsTwoWay): Change[] {
  const roots = [oldFile, newFile].filter((file) => file !== undefined)
  const { program } = createTypeProgram(roots, SUPPLIED_PACKAGES)
  const checker = program.getTypeChecker()
  const isOwn = ({ fileName }: ts.SourceFile) => roots.some((root) => isInside(join(root, '..'), fileName))
  requireReadable(program, roots, program.getSourceFiles().filter(isOwn))

  const [old = {}, next = {}] = [oldFile, newFile].map((file) => {
    const source = file === undefined ? undefined : program.getSourceFile(file)
    const module = source && checker.getSymbolAtLocation(source)
    return module && Object.fromEntries(exportsOf(checker, module, '', []))
  })
  const names = new Map<ts.Type, string>()
  for (const [name, { type, symbol }] of Object.entries(old))
    if (type && (type.aliasSymbol ?? type.symbol) === symbol && !names.has(type)) names.set(type, name)
  const walk = new TypeComparison({
    program,
    names,
    unchanged: new UnchangedDeclarations(checker),
    isOwn,
    compareContracts: (inner, a, b, site) => compareContracts(inner, a, b, site, isTwoWay),
  })
  const siteOf = (subject: string, flow: Flow = 'read'): Site => ({ subject, flow, trail: [] })

  const pairs = sideBySide(old, next)
  for (const [name, before, after] of pairs) {
    const site = siteOf(name)
    const form = (exported: Exported | undefined) => exported && exportForm(checker, exported)
    const lost = (['value', 'type'] as const).find((meaning) => before?.[meaning] && !after?.[meaning])
    const gained = (['value', 'type'] as const).find((meaning) => !before?.[meaning] && after?.[meaning])
    if (lost)
      walk.report('major', site, after ? `is not exported as a ${lost}` : 'was removed', form(before), form(after))
    else if (gained) walk.report('minor', site, before ? `is also a ${gained}` : 'was added', form(before), form(after))
    if (before && after) compareComments(walk, before.symbol, after.symbol, site)
    if (before?.type && after?.type)
      compareTypeParameters(
        walk,
        parametersOf(checker, before.symbol),
        parametersOf(checker, after.symbol),
        site,
        false,
      )
    if (before?.value && after?.value) walk.compare(before.value, after.value, site)
  }

  const filesOf = (root: string | undefined) =>
    program.getSourceFiles().filter(({ fileName }) => root !== undefined && isInside(join(root, '..'), fileName))
  compareAugmentations(walk, filesOf(oldFile), filesOf(newFile), isTwoWay)

  // The values have shown which way each type goes. One that none of them uses could go either way.
  const flows = pairs.map(([, before]) => (before?.type ? flowsOf(walk, before.type, before.symbol) : []))
  for (const [index, [name, before, after]] of pairs.entries())
    for (const flow of flows[index] ?? [])
      if (before?.type && after?.type) walk.compare(before.type, after.type, siteOf(name, flow))
  return walk.changes
}

function* exportsOf(
  checker: ts.TypeChecker,
  module: ts.Symbol,
  prefix: string,
  around: readonly ts.Symbol[],
): Generator<[string, Exported]> {
  for (const exported of checker.getExportsOfModule(module)) {
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported
    const name = prefix + exported.name
    if (symbol.flags & ts.SymbolFlags.Module && ![module, ...around].includes(symbol))
      yield* exportsOf(checker, symbol, `${name}.`, [module, ...around])
    const isValue = symbol.flags & ts.SymbolFlags.Value & ~ts.SymbolFlags.ValueModule && !isTypeOnly(checker, exported)
    const value = isValue ? checker.getTypeOfSymbol(symbol) : undefined
    const type = symbol.flags & ts.SymbolFlags.Type ? checker.getDeclaredTypeOfSymbol(symbol) : undefined
    if ((value || type) && !(symbol.flags & ts.SymbolFlags.Prototype)) yield [name, { symbol, value, type }]
  }
}

function isTypeOnly(checker: ts.TypeChecker, symbol: ts.Symbol | undefined): boolean {
  if (!symbol || !(symbol.flags & ts.SymbolFlags.Alias)) return false
  if (symbol.declarations?.some(ts.isTypeOnlyImportOrExportDeclaration)) return true
  return isTypeOnly(checker, checker.getImmediateAliasedSymbol(symbol))
}

function parametersOf(checker: ts.TypeChecker, symbol: ts.Symbol): ts.Type[] {
  const declaration = symbol.declarations?.find(
    (node) => ts.isInterfaceDeclaration(node) || ts.isClassDeclaration(node) || ts.isTypeAliasDeclaration(node),
  )
  return declaration?.typeParameters?.map((parameter) => checker.getTypeAtLocation(parameter)) ?? []
}

function flowsOf({ uses }: TypeComparison, type: ts.Type, symbol: ts.Symbol): Flow[] {
  const marks: (ts.Type | ts.Node)[] = isStructure(type)
    ? [type, ...(symbol.declarations ?? []), ...(type.symbol?.declarations ?? [])]
    : []
  // `Status | undefined` is a type of its own, in which only the choices are left of `Status`.
  if (type.isUnion())
    for (const used of uses.keys())
      if ('isUnion' in used && used.isUnion() && type.types.every((choice) => choicesOf(used).includes(choice)))
        marks.push(used)
  const flows = new Set(marks.flatMap((mark) => [...(uses.get(mark) ?? [])]))
  return flows.size > 0 ? [...flows] : ['read', 'write']
}

function exportForm(checker: ts.TypeChecker, { symbol, value }: Exported): string {
  if (value && !(symbol.flags & ts.SymbolFlags.Type)) return formOf(checker, value)
  const printer = ts.createPrinter({ removeComments: true })
  const texts = (symbol.declarations ?? []).map((node) =>
    printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()).replace(/^(export |declare )+/, ''),
  )
  return shortened(`${symbol.flags & ts.SymbolFlags.Value && !value ? 'the type of ' : ''}${texts.join(' ')}`)
}

function requireReadable(program: ts.Program, roots: readonly string[], files: readonly ts.SourceFile[]): void {
  const faults = files.flatMap((file) => [
    ...program.getSyntacticDiagnostics(file),
    ...program.getSemanticDiagnostics(file).filter(({ code }) => NOT_FOUND.has(code)),
  ])
  if (faults.length === 0) return
  const hint = 'Build the plugin again, or compare with the Mortise that built it.'
  // The files are copies, so each is named from its build.
  const inBuild = (file = '') =>
    relative(join(roots.find((root) => isInside(join(root, '..'), file)) ?? '', '../..'), file)
  const problems = faults
    .slice(0, 10)
    .map(describeDiagnostic)
    .map(({ message, at }) => error('DECLARATIONS_UNREADABLE', message, hint, { ...at, file: inBuild(at.file) }))
  throw new MortiseError('DECLARATIONS_UNREADABLE', 'the types cannot be compared', hint, { problems })
}
