import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { Plugin } from '../../../plugin-sdk/index.ts'
import type { Build } from '../../builds/build.ts'
import { MortiseError } from '../../problems/mortise-error.ts'
import type { OwnedTimers } from '../owned-timers.ts'
import { compileCommonJs, requireInBuild } from './commonjs.ts'
import { convertEsModule } from './convert-es-module.ts'
import { isEsModule, isEsModuleSyntaxError } from './module-format.ts'
import { pluginFrom } from './plugin-export.ts'

/** Runs a plugin's top-level code. CommonJS gives the plugin at once. */
export type Loader = (timers: OwnedTimers) => Plugin | Promise<Plugin>

/** Gets a build ready to load, without running any of it. Throws if its entry does not compile. */
export function prepareLoader({ code, manifest, id }: Build): Loader | Promise<Loader> {
  if (!code) throw new MortiseError('ENTRY_MISSING', `${id} has no snapshot`, 'Copy the build in again.')
  if ('plugin' in code) return () => pluginFrom(code.plugin)
  const entry = join(code.dir, manifest.main)
  const commonJs = (file: string): Loader => {
    const compiled = compileCommonJs(file)
    return (timers) => pluginFrom(requireInBuild(code.dir, file, compiled, timers))
  }
  try {
    if (!isEsModule(entry, code.dir)) return commonJs(entry)
  } catch (thrown) {
    if (!isEsModuleSyntaxError(thrown)) throw thrown
  }
  return convertEsModule(entry).then((converted) =>
    // The query makes Node run the entry again for each instance.
    converted ? commonJs(converted) : () => import(`${pathToFileURL(entry)}?${randomUUID()}`).then(pluginFrom),
  )
}
