import { readFileSync } from 'node:fs'
import { createRequire, isBuiltin } from 'node:module'
import { dirname, extname, sep } from 'node:path'
import vm from 'node:vm'
import * as sdk from '../../../plugin-sdk/index.ts'
import { type OwnedTimers, TIMER_NAMES } from '../owned-timers.ts'
import { isEsModule } from './module-format.ts'

export const SDK_SPECIFIER = 'mortise/plugin-sdk'

interface LoadedModule {
  exports: unknown
  readonly id: string
  readonly filename: string
  readonly path: string
  readonly require: NodeJS.Require
  loaded: boolean
}

type Compiled = (...timers: unknown[]) => (this: unknown, ...moduleScope: unknown[]) => void

export function compileCommonJs(filename: string): Compiled {
  const source = readFileSync(filename, 'utf8').replace(/^\ufeff?(#!.*)?/, '')
  // Two functions deep, so that a module may declare a `setTimeout` of its own.
  const body = `return function (exports, require, module, __filename, __dirname) {\n${source}\n}`
  const importModuleDynamically = /\bimport\s*\(/.test(source)
    ? vm.constants?.USE_MAIN_CONTEXT_DEFAULT_LOADER
    : undefined
  return vm.compileFunction(body, [...TIMER_NAMES], { filename, lineOffset: -1, importModuleDynamically }) as Compiled
}

/**
 * A `require` for one instance of a plugin. Nothing enters Node's own cache, so every instance
 * gets fresh modules, and they can be collected once it has stopped.
 */
export function requireInBuild(dir: string, entry: string, compiledEntry: Compiled, timers: OwnedTimers): unknown {
  const cache: Record<string, LoadedModule> = Object.create(null)

  const load = (filename: string): unknown => {
    const cached = cache[filename]
    if (cached) return cached.exports
    const path = dirname(filename)
    const module: LoadedModule = { exports: {}, id: filename, filename, path, require: from(filename), loaded: false }
    cache[filename] = module
    try {
      if (extname(filename) === '.json') module.exports = parseJson(filename)
      else {
        const compiled = filename === entry ? compiledEntry : compileCommonJs(filename)
        const run = compiled(...TIMER_NAMES.map((name) => timers.globals[name]))
        run.call(module.exports, module.exports, module.require, module, filename, path)
      }
    } catch (thrown) {
      delete cache[filename]
      throw thrown
    }
    module.loaded = true
    return module.exports
  }

  const from = (filename: string): NodeJS.Require => {
    const native = createRequire(filename)
    const require = (specifier: string): unknown => {
      if (specifier === SDK_SPECIFIER) return sdk
      if (isBuiltin(specifier)) return timers.builtin(specifier.replace(/^node:/, '')) ?? native(specifier)
      const target = native.resolve(specifier)
      const ours = target.startsWith(dir + sep) && extname(target) !== '.node' && !isEsModule(target, dir)
      return ours ? load(target) : native(target)
    }
    return Object.assign(require, native, { cache })
  }

  return load(entry)
}

function parseJson(filename: string): unknown {
  try {
    return JSON.parse(readFileSync(filename, 'utf8').replace(/^\ufeff/, ''))
  } catch (cause) {
    throw new Error(`${filename} is not valid JSON`, { cause })
  }
}
