import { existsSync, readFileSync, realpathSync } from 'node:fs'
import { dirname, join } from 'node:path'
import semver from 'semver'
import { PACKAGE_ROOT } from '../package-info.ts'

/** What every plugin's author has through Mortise, so that an API may name their types without carrying them. */
export const SUPPLIED_PACKAGES: readonly string[] = [
  'mortise',
  'zod',
  'kysely',
  'fastify',
  'pino',
  'preact',
  '@preact/signals',
  '@preact/signals-core',
  '@standard-schema/spec',
]

export interface PackageJson {
  readonly version?: string
  readonly dependencies?: Readonly<Record<string, string>>
  readonly optionalDependencies?: Readonly<Record<string, string>>
  readonly peerDependencies?: Readonly<Record<string, string>>
}

/** `@scope/name` of `@scope/name/file`. */
export function packageNameOf(specifier: string): string {
  return specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/')
}

/** The real folder of the package that code in the folder `from` would get. */
export function findPackage(name: string, from: string): string | undefined {
  const folder = join(from, 'node_modules', name)
  if (existsSync(join(folder, 'package.json'))) return realpathSync(folder)
  return dirname(from) === from ? undefined : findPackage(name, dirname(from))
}

export function readPackage(folder: string): PackageJson {
  return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8').replace(/^\ufeff/, ''))
}

/** The supplied packages, with their ranges, but for those of which the sources have an incompatible version. */
export function suppliedTo(source: string): Map<string, string> {
  const ranges = new Map<string, string>()
  for (const name of SUPPLIED_PACKAGES) {
    const [ours, theirs] = [PACKAGE_ROOT, source].map((from) => {
      const folder = name === 'mortise' ? PACKAGE_ROOT : findPackage(name, from)
      const version = folder ? semver.parse(readPackage(folder).version) : null
      return version && (version.major > 0 ? `^${version.major}.0.0` : `^0.${version.minor}.0`)
    })
    if (ours && (theirs ?? ours) === ours) ranges.set(name, ours)
  }
  return ranges
}
