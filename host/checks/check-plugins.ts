import type { ConfigReading } from '../config/config-file.ts'
import { isolationProblems } from '../config/isolation-problems.ts'
import { wireProblems } from '../events/wire-problems.ts'
import { entryFor, type PluginList } from '../operations/plugin-list.ts'
import { HOST_VERSION } from '../package-info.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { isError, type Problem, warning } from '../problems/problem.ts'
import { hasManifest } from '../resolver/candidate.ts'
import type { Engines } from '../resolver/ranges.ts'
import { type Plan, resolvePlugins } from '../resolver/resolve-plugins.ts'
import { type CheckResult, combine, type HostResult } from './check-result.ts'
import { type Found, type ReadingOptions, readFolder, readTarget } from './read-target.ts'

export interface CheckOptions extends ReadingOptions {
  readonly path: string
  /** Judge it as if it were copied into this plugins folder while a host runs there. */
  readonly with?: string
  /** The versions of Mortise to check against. Default: this one. */
  readonly hostVersions?: readonly string[]
  readonly config?: ConfigReading
  /** Also activates what would run on this version, in a throwaway host. */
  readonly load?: boolean
}

/** Would it load? The host's own road, ending after the resolver. Without `load`, runs no code and writes nothing. */
export async function checkPlugins(options: CheckOptions): Promise<CheckResult> {
  const { kind, found } = await readTarget(options.path, options)
  if (options.load && kind === 'manifest') {
    throw new MortiseError('USAGE', 'a lone manifest has no code for --load to run', "Give the plugin's folder or zip.")
  }
  const installed = options.with === undefined ? undefined : await readFolder(options.with, options)
  const alone = kind !== 'folder' && !installed
  const { config = { problems: [] } } = options
  const candidates = alone ? found.map(withoutRequirements) : found

  const versions = new Set(options.hostVersions ?? [HOST_VERSION])
  if (options.load) versions.add(HOST_VERSION)
  const hosts: HostResult[] = []
  for (const hostVersion of versions) {
    const plan = planFor(candidates, installed, { mortise: hostVersion, node: process.versions.node })
    const plugins = plan.verdicts.map((verdict) => entryFor(verdict, verdict.state))
    const result = {
      hostVersion,
      plugins,
      problems: [...config.problems, ...(alone ? [] : configProblems(config, plan))],
    }
    if (options.load && hostVersion === HOST_VERSION) {
      const { withLoading } = await import('./with-loading.ts')
      hosts.push(await withLoading(result, { builds: plan.steps.map(({ build }) => build), config, withWires: !alone }))
    } else hosts.push(result)
  }
  return combine(hosts)
}

export function hasErrors({ plugins, problems }: PluginList<unknown>): boolean {
  return problems.some(isError) || plugins.some((plugin) => plugin.problems.some(isError))
}

function planFor(candidates: readonly Found[], installed: readonly Found[] | undefined, engines: Engines): Plan<Found> {
  if (!installed) return resolvePlugins({ candidates, engines })
  const running = new Map(resolvePlugins({ candidates: installed, engines }).steps.map(({ id, build }) => [id, build]))
  const owners = new Map(installed.map(({ folder, id }) => [folder, id]))
  const copied = candidates.map((candidate) => {
    // A new build is copied over the one that runs, whatever it was built as, and never over another plugin.
    const { id, folder } = candidate
    const taken = id !== null && (owners.get(folder) ?? id) !== id
    return { ...candidate, folder: running.get(id ?? '')?.folder ?? (taken ? `${folder} (${id})` : folder) }
  })
  const replaced = new Set(copied.map(({ folder }) => folder))
  return resolvePlugins({
    candidates: [...installed.filter(({ folder }) => !replaced.has(folder)), ...copied],
    running,
    engines,
  })
}

/** One plugin on its own has nothing to be checked against, which is worth a note but is no fault. */
function withoutRequirements(candidate: Found): Found {
  if (!hasManifest(candidate)) return candidate
  const others = Object.entries(candidate.manifest.requires).filter(([id]) => id !== candidate.id)
  const itself = Object.entries(candidate.manifest.requires).filter(([id]) => id === candidate.id)
  const notes = others.map(([id, range]) =>
    warning(
      'REQUIREMENT_UNCHECKED',
      `needs ${id} ${range}, which was not checked`,
      'Add --with and a plugins folder, to check it against what is installed there.',
      candidate.locations[`requires.${id}`],
    ),
  )
  const manifest = { ...candidate.manifest, requires: Object.fromEntries(itself) }
  return { ...candidate, manifest, problems: [...candidate.problems, ...notes] }
}

function configProblems({ config, document }: ConfigReading, { verdicts }: Plan<Found>): Problem[] {
  const plugins = new Map(verdicts.flatMap(({ id, state }) => (id === null ? [] : [[id, state === 'ok']])))
  const wires = (config?.wires ?? []).flatMap((wire, index) =>
    wireProblems(wire, index, { plugins }, (path) => document?.locate(path)),
  )
  return [...wires, ...isolationProblems(config ?? {}, [...plugins.keys()], (path) => document?.locate(path, 'key'))]
}
