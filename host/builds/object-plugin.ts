import type { Plugin, PluginManifest } from '../../plugin-sdk/index.ts'
import { readManifest } from '../manifest/read-manifest.ts'
import type { Offer } from './build.ts'

/** A plugin passed in as an object. It has no files, so its manifest needs no `main`, and `engines` is optional. */
export interface PluginObject extends Plugin {
  readonly manifest: Omit<PluginManifest, 'main' | 'engines' | 'files'> & Partial<Pick<PluginManifest, 'engines'>>
}

export const OBJECT_STAMP = 'object'

export function offerObject(plugin: PluginObject, index: number): Offer {
  const manifest = { main: 'object', engines: { mortise: '*' }, ...plugin?.manifest }
  const reading = readManifest(Buffer.from(JSON.stringify(manifest, null, 2)), `plugins[${index}].manifest`)
  const problems = reading.problems.map(({ line: _line, column: _column, ...problem }) => problem)
  const code = reading.manifest && { plugin }
  return { ...reading, problems, locations: {}, folder: null, hash: `object-${index}`, stamp: OBJECT_STAMP, code }
}
