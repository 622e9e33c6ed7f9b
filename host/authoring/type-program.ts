import { existsSync, realpathSync } from 'node:fs'
import { join, parse } from 'node:path'
import ts from 'typescript'
import { PACKAGE_ROOT } from '../package-info.ts'
import type { Location } from '../problems/problem.ts'
import { findPackage, packageNameOf, SUPPLIED_PACKAGES } from './packages.ts'

export interface TypeProgram {
  readonly program: ts.Program
  /** The file that an import leads to. */
  resolve(specifier: string, from: string): string | undefined
}

const slashed = (path: string) => path.replaceAll('\\', '/')
const TOP = slashed(parse(PACKAGE_ROOT).root)

/**
 * Compiles plugins' types. The packages that Mortise supplies are found even where there is no `node_modules`;
 * those that are `pinned` are Mortise's own copies whatever is installed.
 */
export function createTypeProgram(
  roots: readonly string[],
  pinned: readonly string[],
  more: ts.CompilerOptions = {},
): TypeProgram {
  const options: ts.CompilerOptions = {
    target: ts.ScriptTarget.ES2023,
    lib: ['lib.es2023.d.ts', 'lib.dom.d.ts', 'lib.esnext.disposable.d.ts'],
    module: ts.ModuleKind.Preserve,
    moduleResolution: ts.ModuleResolutionKind.Bundler,
    types: ['node'],
    typeRoots: [join(findPackage('@types/node', PACKAGE_ROOT) ?? PACKAGE_ROOT, '..')],
    strict: true,
    allowJs: true,
    allowImportingTsExtensions: true,
    jsx: ts.JsxEmit.ReactJSX,
    jsxImportSource: 'preact',
    declaration: true,
    emitDeclarationOnly: true,
    newLine: ts.NewLineKind.LineFeed,
    ...more,
  }
  const host = withSuppliedPackages(ts.createCompilerHost(options))
  const { getSourceFile } = host
  // The comments of installed packages are most of what is parsed, and say nothing about their types.
  host.getSourceFile = (name, version, ...rest) => {
    const { ParseAll, ParseForTypeInfo } = ts.JSDocParsingMode
    const jsDocParsingMode = name.includes('/node_modules/') ? ParseForTypeInfo : ParseAll
    const given = typeof version === 'object' ? version : { languageVersion: version }
    return getSourceFile(name, { ...given, jsDocParsingMode }, ...rest)
  }
  const cache = ts.createModuleResolutionCache(TOP, (name) => name, options)
  const lookUp = (specifier: string, from: string) =>
    pinned.includes(packageNameOf(specifier))
      ? ts.resolveModuleName(specifier, `${TOP}index.ts`, { ...options, paths: undefined }, host, cache)
      : ts.resolveModuleName(specifier, from, options, host, cache)
  host.resolveModuleNameLiterals = (literals, from) => literals.map(({ text }) => lookUp(text, from))
  return {
    program: ts.createProgram(roots, options, host),
    resolve: (specifier, from) => lookUp(specifier, from).resolvedModule?.resolvedFileName,
  }
}

/**
 * Shows each supplied package as a link in a `node_modules` at the top of the file system, the last place that
 * is searched. The compiler then also knows what to call an inferred type that comes from one.
 */
function withSuppliedPackages(host: ts.CompilerHost): ts.CompilerHost {
  const folder = `${TOP}node_modules`
  const links = SUPPLIED_PACKAGES.flatMap((name) => {
    const target = name === 'mortise' ? PACKAGE_ROOT : findPackage(name, PACKAGE_ROOT)
    return target ? [{ link: `${folder}/${name}`, target: slashed(target) }] : []
  })
  const real = (path: string) => {
    const found = links.find(({ link }) => `${path}/`.startsWith(`${link}/`))
    return found ? found.target + path.slice(found.link.length) : path
  }
  return {
    ...host,
    fileExists: (path) => host.fileExists(real(path)),
    readFile: (path) => host.readFile(real(path)),
    directoryExists: (path) => links.some(({ link }) => link.startsWith(`${path}/`)) || existsSync(real(path)),
    realpath: (path) => (existsSync(real(path)) ? slashed(realpathSync(real(path))) : path),
  }
}

export function describeDiagnostic({ file, start, messageText }: ts.Diagnostic): { message: string; at: Location } {
  const place = file?.getLineAndCharacterOfPosition(start ?? 0)
  return {
    message: ts.flattenDiagnosticMessageText(messageText, ' '),
    at: file && place ? { file: file.fileName, line: place.line + 1, column: place.character + 1 } : {},
  }
}
