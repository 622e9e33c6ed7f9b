import { existsSync } from 'node:fs'
import { mkdir, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import type { Manifest } from '../manifest/schema.ts'
import { isError, type Problem } from '../problems/problem.ts'
import { bundleApi } from './bundle.ts'
import { packageNameOf, suppliedTo } from './packages.ts'

const API_SOURCE = 'src/api.ts'
const API_FOLDER = 'api'
export const API_MODULE = 'api/index.js'
export const API_TYPES = 'api/index.d.ts'

/** Writes `api/`: what `src/api.ts` exports, as a package that other plugins' authors import. */
export async function writeApiPackage(source: string, manifest: Manifest, out: string): Promise<Problem[]> {
  const entry = join(source, API_SOURCE)
  if (!existsSync(entry)) return []
  const supplied = suppliedTo(source)
  // A consumer's build finds these three by itself, and should carry only one copy of each.
  const left = ['mortise', 'zod', 'kysely'].filter((name) => supplied.has(name))
  const [bundled, { emitDeclarations }] = await Promise.all([
    bundleApi(source, entry, join(out, API_MODULE), [...left, ...(manifest.external ?? [])]),
    import('./declarations.ts'),
  ])
  if (bundled.problems.some(isError)) return bundled.problems
  const { files, imported, problems } = emitDeclarations(source, entry, [...supplied.keys()])

  const used = new Set([...imported, ...bundled.imports.map(packageNameOf)])
  const description = {
    name: `${manifest.id}-api`,
    version: manifest.version,
    description: `The API of the Mortise plugin ${manifest.id}.`,
    type: 'module',
    sideEffects: false,
    main: './index.js',
    types: './index.d.ts',
    peerDependencies: {
      ...Object.fromEntries([...supplied].filter(([name]) => used.has(name))),
      mortise: manifest.engines.mortise,
    },
    // Mortise may have been installed from a file or from git, and npm must not go looking for another.
    peerDependenciesMeta: { mortise: { optional: true } },
  }
  for (const [path, text] of [...files, ['package.json', `${JSON.stringify(description, null, 2)}\n`] as const]) {
    const file = join(out, API_FOLDER, path)
    await mkdir(dirname(file), { recursive: true })
    await writeFile(file, text)
  }
  return [...problems]
}
