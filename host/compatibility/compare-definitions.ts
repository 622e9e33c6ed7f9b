import { ownerOf } from '../manifest/names.ts'
import { type Change, change, type Level, sideBySide } from './change.ts'
import type { IsTwoWay } from './compare-contracts.ts'
import type { Contract, Surface } from './surface.ts'

/** Compares the values of tokens and definitions, which their types do not show. */
export function compareDefinitions(id: string, old: Surface, next: Surface): Change[] {
  return sideBySide(old.contracts, next.contracts).flatMap(([name, before, after]) => {
    if (!before || !after) return []
    const changes: Change[] = []
    const judge = <T>(key: string, read: (contract: Contract) => T, verdict: (old: T, next: T) => [Level, string]) => {
      const [was, is] = [read(before), read(after)]
      if (was === is) return
      const [level, message] = verdict(was, is)
      const form = (value: T) => (value === undefined ? undefined : `${key}${value}`)
      changes.push(change(level, name, message, form(was), form(is)))
    }
    judge(
      '',
      (contract) => contract.id,
      () => ['major', 'has another id'],
    )
    judge(
      'reach: ',
      ({ reach = 'local' }) => reach,
      () => ['major', 'is heard on other hosts than it was'],
    )
    judge(
      'timeout: ',
      ({ timeout }) => timeout,
      () => ['patch', 'has another time limit'],
    )
    judge('version: ', versionOf, (was, is) => {
      if (is < was)
        return reads(before, is)
          ? ['minor', 'has a lower version']
          : ['major', 'has a version that consumers cannot read']
      const strands = othersPublish(id, before.id, old) && !reads(after, was)
      return strands ? ['major', 'has no reader for what other plugins publish'] : ['minor', 'has a higher version']
    })
    for (const [version, was, is] of sideBySide(before.readers ?? {}, after.readers ?? {})) {
      const form = `a reader for version ${version}`
      if (is === undefined) changes.push(change('major', name, 'lost a reader', form))
      else if (was === undefined) changes.push(change('minor', name, 'has a new reader', undefined, form))
    }
    for (const action of ['subscribe', 'publish'] as const)
      judge(
        `${action}: `,
        ({ expose }) => expose?.[action],
        (was, is) =>
          was === undefined || is === 'public'
            ? ['minor', `lets more remote clients ${action}`]
            : ['major', `does not let the same remote clients ${action}`],
      )
    return changes
  })
}

/** A plugin is taken to publish its own events and answer its own requests, unless it shows otherwise. */
export function twoWayContracts(id: string, old: Surface, next: Surface, activated: boolean): IsTwoWay {
  return (name, kind) => {
    // An entry of `KnownEvents` goes by the event's id.
    const [before = { id: name }, after] = [old, next].map(({ contracts }) =>
      new Map(Object.entries(contracts)).get(name),
    )
    if (!before.id.includes('.')) return false
    if (kind === 'request') return ownerOf(before.id) !== id || (activated && !old.answered.includes(before.id))
    if (before.expose?.publish !== undefined) return true
    const isConverted = after !== undefined && versionOf(after) > versionOf(before) && reads(after, versionOf(before))
    return othersPublish(id, before.id, old) && !isConverted
  }
}

function othersPublish(id: string, event: string, { heard }: Surface): boolean {
  return ownerOf(event) !== id || heard.includes(event)
}

function versionOf({ version = 1 }: Contract): number {
  return version
}

function reads({ readers = {} }: Contract, version: number): boolean {
  return Object.hasOwn(readers, version)
}
