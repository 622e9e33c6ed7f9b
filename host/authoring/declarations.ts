import { isBuiltin } from 'node:module'
import { dirname, join, posix, relative, resolve } from 'node:path'
import ts from 'typescript'
import { isInside } from '../builds/survey.ts'
import { PACKAGE_ROOT } from '../package-info.ts'
import { error, type Problem } from '../problems/problem.ts'
import { packageNameOf } from './packages.ts'
import { createTypeProgram, describeDiagnostic } from './type-program.ts'

export interface Declarations {
  /** Text by path. The entry's is `index.d.ts`. */
  readonly files: ReadonlyMap<string, string>
  /** The supplied packages that they import. */
  readonly imported: ReadonlySet<string>
  readonly problems: readonly Problem[]
}

const SDK_FOLDER = join(PACKAGE_ROOT, 'dist/plugin-sdk')

/**
 * The declarations of `entry` and of all that they lead to, packages included. They import only each other, Node
 * and what is `supplied`, since a type that its reader cannot find would silently be `any`.
 */
export function emitDeclarations(source: string, entry: string, supplied: readonly string[]): Declarations {
  const { program, resolve: lookUp } = createTypeProgram([entry], ['mortise'], projectOptions(source))
  const files = new Map<string, string>()
  const imported = new Set<string>()
  const problems: Problem[] = []
  const places = new Map<ts.SourceFile, string>()
  const root = program.getSourceFile(entry)
  if (root) places.set(root, 'index.d.ts')

  const linkTo = (target: ts.SourceFile, from: string) => {
    const place = places.get(target) ?? placeFor(target, source, new Set(places.values()))
    places.set(target, place)
    return posix.relative(posix.dirname(from), place).replace(/^(?!\.\.\/)/, './')
  }
  const rewrite = (specifier: string, file: ts.SourceFile, place: string): string => {
    if (isBuiltin(specifier) || specifier.startsWith('node:')) return specifier
    const found = lookUp(specifier, file.fileName)
    const name = found && isInside(SDK_FOLDER, found) && specifier.startsWith('.') ? 'mortise/plugin-sdk' : specifier
    if (supplied.includes(packageNameOf(name))) {
      imported.add(packageNameOf(name))
      return name
    }
    const target = found ? program.getSourceFile(found) : undefined
    if (target) return linkTo(target, place).replace(/\.d\.(c?)ts$/, '.$1js')
    problems.push(untyped(specifier, file))
    return specifier
  }

  // A Map's iterator also visits what is added on the way.
  for (const [file, place] of places) {
    let text = declarationOf(program, file, problems)
    const parsed = ts.createSourceFile('file.d.ts', text, ts.ScriptTarget.Latest, true)
    const edits = specifiersIn(parsed).map((literal) => {
      // An import for its effects, such as a style sheet, need have no types.
      const effectOnly = ts.isImportDeclaration(literal.parent) && !literal.parent.importClause
      if (effectOnly && !program.getSourceFile(lookUp(literal.text, file.fileName) ?? ''))
        return { pos: literal.parent.getStart(), end: literal.parent.end, text: '' }
      return { pos: literal.getStart(), end: literal.end, text: JSON.stringify(rewrite(literal.text, file, place)) }
    })
    for (const { fileName, pos, end } of parsed.referencedFiles) {
      const target = program.getSourceFile(resolve(dirname(file.fileName), fileName))
      if (target) edits.push({ pos, end, text: linkTo(target, place) })
    }
    for (const edit of edits.sort((a, b) => b.pos - a.pos))
      text = text.slice(0, edit.pos) + edit.text + text.slice(edit.end)
    files.set(place, text.replace(/^\/\/# sourceMappingURL=.*$/m, ''))
  }
  return { files, imported, problems }
}

/** The bundler follows the aliases in the plugin's tsconfig.json, so the declarations must too. */
function projectOptions(source: string): ts.CompilerOptions {
  const file = ts.findConfigFile(source, ts.sys.fileExists)
  const host = { ...ts.sys, readDirectory: () => [], onUnRecoverableConfigFileDiagnostic() {} }
  const options = (file ? ts.getParsedCommandLineOfConfigFile(file, {}, host)?.options : undefined) ?? {}
  const kept = ['paths', 'pathsBasePath', 'baseUrl', 'stripInternal', 'experimentalDecorators']
  return Object.fromEntries(kept.map((key) => [key, options[key]]))
}

function declarationOf(program: ts.Program, file: ts.SourceFile, problems: Problem[]): string {
  if (file.isDeclarationFile) return file.text
  if (file.fileName.endsWith('.json')) return `declare const value: ${file.text.trim()}\nexport default value\n`
  let text = ''
  // The compiler emits nothing for a package that ships sources, unless they are a root of the program.
  const emitter = program.isSourceFileFromExternalLibrary(file)
    ? createTypeProgram([file.fileName], ['mortise']).program
    : program
  const write = (_name: string, written: string) => {
    text = written
  }
  const { diagnostics } = emitter.emit(emitter.getSourceFile(file.fileName), write, undefined, true)
  for (const { message, at } of [...program.getSyntacticDiagnostics(file), ...diagnostics].map(describeDiagnostic)) {
    const hint = 'Other plugins get this type through src/api.ts. Write it out, using only types that can be imported.'
    problems.push(error('DECLARATIONS_FAILED', message, hint, { ...at, file: relative('.', at.file ?? file.fileName) }))
  }
  return text
}

function specifiersIn(file: ts.SourceFile): ts.StringLiteral[] {
  const found: ts.StringLiteral[] = []
  const visit = (node: ts.Node): void => {
    const specifier =
      ts.isImportDeclaration(node) || ts.isExportDeclaration(node)
        ? node.moduleSpecifier
        : ts.isExternalModuleReference(node)
          ? node.expression
          : ts.isImportTypeNode(node) && ts.isLiteralTypeNode(node.argument)
            ? node.argument.literal
            : ts.isModuleDeclaration(node) && ts.isExternalModule(file)
              ? node.name
              : undefined
    if (specifier && ts.isStringLiteral(specifier)) found.push(specifier)
    node.forEachChild(visit)
  }
  visit(file)
  return found
}

/** A path that says nothing of the machine, and has no `node_modules` in it for git or npm to leave out. */
function placeFor(file: ts.SourceFile, source: string, taken: ReadonlySet<string>): string {
  const path = relative(source, file.fileName).replaceAll('\\', '/')
  const packaged = /.*node_modules\/(.*)/.exec(path)?.[1]
  const stem = (packaged ? `packages/${packaged}` : `types/${path.replace(/^(\.\.\/|[a-z]:\/)+/i, '')}`).replace(
    /(\.d)?\.[cm]?[jt]sx?$/,
    '',
  )
  const isCommonJs = file.statements.some((statement) => ts.isExportAssignment(statement) && statement.isExportEquals)
  for (let count = 1; ; count++) {
    const place = `${stem}${count > 1 ? `-${count}` : ''}${isCommonJs ? '.d.cts' : '.d.ts'}`
    if (!taken.has(place)) return place
  }
}

function untyped(specifier: string, file: ts.SourceFile): Problem {
  const written = specifiersIn(ts.createSourceFile(file.fileName, file.text, ts.ScriptTarget.Latest, true))
  const position = written.find(({ text }) => text === specifier)?.getStart() ?? 0
  const { line, character } = file.getLineAndCharacterOfPosition(position)
  return error(
    'DECLARATIONS_FAILED',
    `the API uses types from "${specifier}", which cannot be found`,
    specifier.startsWith('.') ? 'Correct the path.' : "Install the package, or its @types, in the plugin's folder.",
    { file: relative('.', file.fileName), line: line + 1, column: character + 1 },
  )
}
