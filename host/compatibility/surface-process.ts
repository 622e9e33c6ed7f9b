// The child process in which one build's code runs. It is given a copy of the build, and sends back its surface.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { pino } from 'pino'
import { API_MODULE } from '../authoring/api-package.ts'
import { bundle, MAIN_BUNDLE } from '../authoring/bundle.ts'
import { createHost } from '../create-host.ts'
import { isEventPattern } from '../manifest/names.ts'
import type { Manifest } from '../manifest/schema.ts'
import { isError } from '../problems/problem.ts'
import { describeThrown } from '../problems/thrown.ts'
import { compileCommonJs, requireInBuild } from '../runtime/loader/commonjs.ts'
import { prepareLoader } from '../runtime/loader/load-plugin.ts'
import { OwnedTimers } from '../runtime/owned-timers.ts'
import { readDeclaration } from '../settings/fields.ts'
import { recordedPlugin } from './recorded-plugin.ts'
import type { Contract, Surface } from './surface.ts'

export interface SurfaceRequest {
  readonly dir: string
  /** Where the host may put its data folder. */
  readonly scratch: string
  readonly manifest: Manifest
  readonly activate: boolean
}

export type SurfaceReply = { readonly surface: Surface } | { readonly failure: string }

const DEEPEST = 4

async function readSurface({ dir, scratch, manifest, activate }: SurfaceRequest): Promise<Surface> {
  const { id, version, permissions } = manifest
  const timers = new OwnedTimers(() => {})
  const build = { id, version, manifest, code: { dir }, folder: null, hash: id, stamp: id, problems: [], locations: {} }
  const plugin = await (await prepareLoader(build))(timers)
  const surface: Surface = {
    contracts: Object.fromEntries(contractsIn(await loadApi(dir, manifest, timers), [])),
    settings: readDeclaration(plugin.settings),
    ...{ routes: {}, services: {}, heard: [], answered: [], migrations: [] },
  }
  const host = await createHost({
    plugins: [{ ...recordedPlugin(plugin, surface, activate), manifest: { id, version, permissions } }],
    data: join(scratch, 'data'),
    logger: pino({ enabled: false }),
  })
  const problem = host
    .list()
    .plugins.find((entry) => entry.id === id && entry.state !== 'active')
    ?.problems.find(isError)
  const seen = structuredClone(surface)
  await host.stop()
  if (problem) throw new Error(problem.message)
  return seen
}

/** Loads the API as a consumer's build would, since it imports packages that are not beside it. */
async function loadApi(dir: string, manifest: Manifest, timers: OwnedTimers): Promise<unknown> {
  if (!existsSync(join(dir, API_MODULE))) return {}
  const out = join(dir, '.api')
  const problem = (await bundle(dir, { ...manifest, main: API_MODULE, ui: undefined }, out)).find(isError)
  if (problem) throw new Error(`${API_MODULE}: ${problem.message}`)
  const file = join(out, MAIN_BUNDLE)
  return requireInBuild(dir, file, compileCommonJs(file), timers)
}

function contractsIn(value: unknown, path: readonly string[]): [string, Contract][] {
  if (typeof value !== 'object' || value === null || '~standard' in value || path.length > DEEPEST) return []
  if (path.length > 0 && 'id' in value && isEventPattern(value.id) && String(value.id).includes('.')) {
    const plain = JSON.stringify(value, (_key, member) =>
      typeof member === 'function' || member?.['~standard'] ? null : typeof member === 'bigint' ? `${member}` : member,
    )
    return [[path.join('.'), JSON.parse(plain)]]
  }
  return Object.entries(value).flatMap(([key, member]) => contractsIn(member, [...path, key]))
}

// What the plugin does in the background, with stand-ins for its services, is of no account.
process.on('unhandledRejection', () => {}).on('uncaughtException', () => {})
process.once('disconnect', () => process.exit())
process.once('message', async (request: SurfaceRequest) => {
  const reply: SurfaceReply = await readSurface(request).then(
    (surface) => ({ surface }),
    (thrown) => ({ failure: describeThrown(thrown) }),
  )
  process.send?.(reply)
})
