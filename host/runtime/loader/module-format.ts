import { existsSync, readFileSync } from 'node:fs'
import { dirname, extname, join } from 'node:path'
import { propertyOf } from '../../problems/thrown.ts'

const ES_MODULE_SYNTAX =
  /Cannot use import statement|Unexpected token 'export'|Cannot use 'import\.meta'|await is only valid/

/** By its extension, or by the nearest package.json inside the build. */
export function isEsModule(file: string, dir: string): boolean {
  if (extname(file) !== '.js') return extname(file) === '.mjs'
  for (let folder = dirname(file); folder.startsWith(dir); folder = dirname(folder)) {
    const packageFile = join(folder, 'package.json')
    if (existsSync(packageFile)) return JSON.parse(readFileSync(packageFile, 'utf8').trim()).type === 'module'
  }
  return false
}

/** Whether compiling as CommonJS failed because the file is an ES module that nothing marks as one. */
export function isEsModuleSyntaxError(thrown: unknown): boolean {
  return propertyOf(thrown, 'name') === 'SyntaxError' && ES_MODULE_SYNTAX.test(String(propertyOf(thrown, 'message')))
}
