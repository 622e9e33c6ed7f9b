import semver, { SemVer } from 'semver'
import type { Level } from './change.ts'

/**
 * The lowest release that may follow `old` with changes of this level. It is npm's caret rule: a break must leave
 * `^old`, so under 1.0.0 it raises the first number that is not zero, and anything else fits in the last.
 */
export function requiredVersion(old: string, level: Level | undefined): string {
  if (!level) return old
  const version = new SemVer(old)
  if (version.major > 0) return version.inc(level).version
  return version.inc(level === 'major' && version.minor > 0 ? 'minor' : 'patch').version
}

/** A prerelease claims what its release would, as long as it comes after the old version. */
export function claimsEnough(old: string, next: string, level: Level | undefined): boolean {
  if (!level) return semver.gte(next, old)
  const { major, minor, patch } = new SemVer(next)
  return semver.gt(next, old) && semver.gte(`${major}.${minor}.${patch}`, requiredVersion(old, level))
}
