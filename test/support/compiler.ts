import { mkdirSync, symlinkSync } from 'node:fs'
import { dirname, join } from 'node:path'
import ts from 'typescript'
import { ROOT } from './folders.ts'

/** Compiles as a plugin's author would, in a project that has Mortise installed. Gives the errors in each file. */
export function compile(files, options = {}) {
  const program = ts.createProgram(files, {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2023.d.ts'],
    types: ['node'],
    typeRoots: [join(ROOT, 'node_modules/@types')],
    ...options,
  })
  return (file) => {
    const source = program.getSourceFile(file)
    if (!source) throw new Error(`${file} is not part of the program`)
    return [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)].map(
      ({ messageText }) => ts.flattenDiagnosticMessageText(messageText, ' '),
    )
  }
}

/** Links Mortise, or packages that it has, into a folder's `node_modules`. */
export function install(dir, ...names) {
  for (const name of names) {
    const link = join(dir, 'node_modules', name)
    mkdirSync(dirname(link), { recursive: true })
    symlinkSync(name === 'mortise' ? ROOT : join(ROOT, 'node_modules', name), link, 'junction')
  }
  return dir
}
