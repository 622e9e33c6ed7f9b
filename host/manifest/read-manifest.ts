import { type DocumentKind, type JsonDocument, parseDocument } from '../documents/json-document.ts'
import { validateDocument } from '../documents/validate-document.ts'
import { error, type Location, type Problem } from '../problems/problem.ts'
import { isPluginId } from './names.ts'
import { cleanVersion, MANIFEST_VERSION, type Manifest, manifestSchema } from './schema.ts'

export const MANIFEST_FILE = 'plugin.json'

export const MANIFEST: DocumentKind = {
  code: 'MANIFEST',
  noun: 'manifest',
  example: '{ "id": "customers", "version": "1.0.0", "main": "index.cjs", "engines": { "mortise": "^1.0.0" } }',
}

export interface ManifestReading {
  /** Known even when the rest of the manifest is wrong, if they can be made out. */
  readonly id: string | null
  readonly version: string | null
  readonly manifest?: Manifest
  readonly problems: readonly Problem[]
  /** Where the values that later checks complain about stand, by dotted key. */
  readonly locations: Readonly<Record<string, Location>>
}

export function unreadable(...problems: Problem[]): ManifestReading {
  return { id: null, version: null, problems, locations: {} }
}

/** Turns a manifest's bytes into a manifest, or into every problem in it. `file` is how problems name it. */
export function readManifest(bytes: Uint8Array, file: string): ManifestReading {
  const { document, problems } = parseDocument(bytes, file, MANIFEST)
  if (!document) return unreadable(...problems)
  const { id, version, manifestVersion } = document.value
  const identity = { id: isPluginId(id) ? id : null, version: cleanVersion(version) }

  // The rules of a later format are unknown, so any other complaint could be wrong.
  if (typeof manifestVersion === 'number' && manifestVersion > MANIFEST_VERSION) {
    const problem = error(
      'MANIFEST_TOO_NEW',
      `needs a newer host: its manifestVersion is ${manifestVersion}, and this host reads up to ${MANIFEST_VERSION}`,
      'Upgrade Mortise, or use an older build of this plugin.',
      document.locate(['manifestVersion']),
    )
    return { ...identity, problems: [problem], locations: {} }
  }
  const checked = validateDocument(document, manifestSchema)
  return {
    ...identity,
    manifest: checked.value,
    problems: [...problems, ...checked.problems],
    locations: checked.value ? locationsOf(document, checked.value) : {},
  }
}

function locationsOf(document: JsonDocument, manifest: Manifest): Record<string, Location> {
  const paths = [
    ...['version', 'main', 'ui', 'files', 'external', 'isolation'].map((key) => [key]),
    ...(['engines', 'requires', 'optional'] as const).flatMap((group) =>
      Object.keys(manifest[group]).map((key) => [group, key]),
    ),
  ]
  return Object.fromEntries(paths.map((path) => [path.join('.'), document.locate(path)]))
}
