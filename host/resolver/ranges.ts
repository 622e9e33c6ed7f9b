import semver from 'semver'
import { error, type Problem } from '../problems/problem.ts'
import type { Runnable } from './candidate.ts'

export interface Engines {
  readonly mortise: string
  readonly node: string
}

export type Satisfies = (version: string, range: string) => boolean

/** `semver.satisfies`, remembered: a large folder asks the same few questions many times. */
export function createSatisfies(): Satisfies {
  const answers = new Map<string, boolean>()
  return (version, range) => {
    const question = `${version} ${range}`
    const answer = answers.get(question) ?? semver.satisfies(version, range)
    answers.set(question, answer)
    return answer
  }
}

/** Says which side to upgrade when `dependent` wants `range` of `dependency` and finds `version`. */
export function upgradeAdvice(dependent: string, dependency: string, version: string, range: string): string {
  if (semver.satisfies(version, range, { includePrerelease: true })) {
    return `A prerelease matches only a range that names one: install a release of ${dependency}, or have ${dependent} ask for "^${version}".`
  }
  const lowest = semver.minVersion(range)
  if (lowest && semver.lt(version, lowest)) {
    return `Upgrade ${dependency} to ${range}, or use an older ${dependent}.`
  }
  return `Upgrade ${dependent} to a build that accepts ${dependency} ${version}, or go back to ${dependency} ${range}.`
}

const ENGINE_CHECKS = [
  ['mortise', 'Mortise', 'HOST_INCOMPATIBLE'],
  ['node', 'Node', 'NODE_INCOMPATIBLE'],
] as const

export function engineProblems(candidate: Runnable, engines: Engines, satisfies: Satisfies): Problem[] {
  return ENGINE_CHECKS.flatMap(([engine, name, code]) => {
    const range = candidate.manifest.engines[engine]
    if (range === undefined) return []
    // A prerelease host is judged as its release, or no plugin would run on a beta.
    const version = engines[engine].replace(/-.*/, '')
    if (satisfies(version, range)) return []
    const message = `needs ${name} ${range}, but this host runs ${name} ${engines[engine]}`
    const hint = upgradeAdvice(candidate.id, name, version, range)
    return [error(code, message, hint, candidate.locations[`engines.${engine}`])]
  })
}
