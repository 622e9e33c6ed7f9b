import semver from 'semver'
import type { Build, Offer } from '../builds/build.ts'
import { isZipName } from '../builds/discover.ts'
import type { Manifest } from '../manifest/schema.ts'
import { error, isError, type Problem } from '../problems/problem.ts'
import { hasManifest } from '../resolver/candidate.ts'
import { type Plan, type ResolverInput, resolvePlugins } from '../resolver/resolve-plugins.ts'
import type { Step } from '../resolver/start-order.ts'

/** The hidden folder, in the plugins folder, that keeps the folders which uploads have replaced. */
export const REPLACED = '.replaced'

export interface Forecast {
  /** The version that runs now. */
  readonly replaces: string | null
  readonly changes: readonly string[]
  readonly problems: readonly Problem[]
  readonly installable: boolean
}

export interface Proposal {
  readonly offer: Offer & { readonly id: string }
  /** The folders and zips that it takes the place of. */
  readonly displaced: readonly string[]
  /** The build that the plugin has been rolled back to. */
  readonly pinned: Build | undefined
}

/** What the resolver would do if the proposal were carried out. Runs no plugin code. */
export function forecast(now: Required<ResolverInput<Offer>>, { offer, displaced, pinned }: Proposal): Forecast {
  const { id } = offer
  const running = now.running.get(id)
  const stays = (other: Offer) => other !== pinned && (other.folder === null || !displaced.includes(other.folder))
  // A disabled plugin is judged as if it were enabled, since it will be one day.
  const plan = resolvePlugins({
    ...now,
    candidates: [...now.candidates.filter(stays), offer],
    disabled: new Set([...now.disabled].filter((other) => other !== id)),
    pauseOf: (other) => (other === id ? undefined : now.pauseOf(other)),
  })
  const verdict = plan.verdicts.find((each) => each.id === id)
  const problems = forUploads([...new Set([...(verdict?.problems ?? []), ...offer.problems])], id)
  const replaces = running?.version ?? null

  if (verdict?.state !== 'ok' || verdict.build !== offer || !hasManifest(offer)) {
    if (!problems.some(isError)) {
      const message = `${id} ${verdict?.build.version} is part of the application, and would run in its place`
      problems.push(error('PASSED_OVER', message, 'Give the plugin another id.'))
    }
    const changes = [running ? `Nothing changes: ${id} ${running.version} keeps running.` : 'Nothing changes.']
    return { replaces, changes: [...changes, ...brokenDependents(offer, now.running)], problems, installable: false }
  }
  const changes = [
    ...(now.disabled.has(id)
      ? [`Installs ${id} ${offer.version}, which stays disabled until it is enabled.`]
      : [...ownChanges(offer, running), ...changesToOthers(id, plan, now)]),
    ...manifestChanges(offer.manifest, (running ?? now.lastGood.get(id))?.manifest),
    ...(pinned ? [`Ends the rollback to ${pinned.version}.`] : []),
    ...displaced.map((name) =>
      isZipName(name)
        ? `Takes the place of ${name}.`
        : `Moves the folder "${name}" into ${REPLACED}/ in the plugins folder.`,
    ),
  ]
  return { replaces, changes, problems, installable: true }
}

/** A refused upload is not left in the folder, so advice that counts on that would mislead. */
export function forUploads(problems: readonly Problem[], id: string): Problem[] {
  const hints: Record<string, string> = {
    UPGRADE_HELD: `Upgrade that plugin first. If it needs this version too: disable it, install both, and enable it.`,
    DEPENDENT_FAILED: `Fix ${id}, or upgrade or disable that plugin first.`,
    REQUIREMENT_MISSING: `Install that plugin first, then install ${id}.`,
  }
  return problems
    .filter(({ code }) => code !== 'PASSED_OVER')
    .map((problem) => ({ ...problem, hint: hints[problem.code] ?? problem.hint }))
}

function ownChanges({ id, version, hash, manifest }: Build, running: Build | undefined): string[] {
  if (!running) return [`Installs ${id} ${version}.`]
  if (running.hash === hash) return [`This very build of ${id} ${version} is running, and goes on.`]
  const order = semver.compare(version, running.version)
  const stopsFirst = [manifest, running.manifest].some(({ upgrade }) => upgrade === 'stop-first')
  return [
    order === 0
      ? `Replaces ${id} ${running.version} with another build of that version.`
      : `${order > 0 ? 'Upgrades' : 'Downgrades'} ${id} from ${running.version} to ${version}.`,
    ...(stopsFirst ? [`Stops ${id} before starting the new build; its requests wait meanwhile.`] : []),
  ]
}

function changesToOthers(id: string, plan: Plan<Offer>, now: Required<ResolverInput<Offer>>): string[] {
  const before = new Map(resolvePlugins(now).steps.map((step) => [step.id, step]))
  const changed = new Set<string>()
  const sentences: string[] = []
  const describe = ({ id: other, build, links }: Step<Offer>) => {
    const earlier = before.get(other)
    if (!earlier) return `Starts ${other} ${build.version}, which could not run until now.`
    if (earlier.build.hash !== build.hash)
      return `Switches ${other} from ${earlier.build.version} to ${build.version}, which was waiting.`
    const used = links.filter((link) => changed.has(link) || !earlier.links.includes(link))
    return used.length > 0 ? `Restarts ${other} ${build.version}, which uses ${used.join(' and ')}.` : undefined
  }
  // Steps come in starting order, so whatever a plugin uses has been judged before it.
  for (const step of plan.steps) {
    const sentence = describe(step)
    before.delete(step.id)
    if (!sentence) continue
    changed.add(step.id)
    if (step.id !== id) sentences.push(sentence)
  }
  return [...sentences, ...[...before.values()].map(({ build }) => `Stops ${build.id} ${build.version}.`)]
}

function brokenDependents({ id, version }: Proposal['offer'], running: ReadonlyMap<string, Build>): string[] {
  return [...running.values()].flatMap((build) => {
    const range = build.manifest.requires[id]
    if (typeof range !== 'string' || version === null || semver.satisfies(version, range)) return []
    return [`It would break ${build.id} ${build.version}, which needs ${id} ${range}.`]
  })
}

function manifestChanges(next: Manifest, before: Manifest | undefined): string[] {
  const differing = (from: Readonly<Record<string, string>> = {}, to: Readonly<Record<string, string>> = {}) =>
    Object.entries(from).filter(([key]) => !Object.hasOwn(to, key))
  return [
    ...differing(next.permissions, before?.permissions).map(([name]) => `Adds the permission ${name}.`),
    ...differing(before?.permissions, next.permissions).map(([name]) => `Drops the permission ${name}.`),
    ...differing(next.requires, before?.requires).map(([id, range]) => `Starts to need ${id} ${range}.`),
    ...differing(before?.requires, next.requires).map(([id]) => `Stops needing ${id}.`),
  ]
}
