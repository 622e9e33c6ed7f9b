import { createHash } from 'node:crypto'
import { types } from 'node:util'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown } from '../problems/thrown.ts'
import { type MemberRecord, NODE } from './protocol.ts'

/** A state's value as JSON, with each nested view-model as its number. */
export function snapshotOf(name: string, state: unknown, nodeOf: (value: object) => number | undefined): MemberRecord {
  let nests: true | undefined
  const replace = (_key: string, value: unknown) => {
    if (typeof value !== 'object' || value === null) return value
    const node = nodeOf(value)
    if (node !== undefined) nests = true
    // JSON would make an empty object of it, and say nothing.
    else if (value.constructor !== Object && (types.isMap(value) || types.isSet(value)))
      throw new Error('it holds a Map or a Set')
    return node === undefined ? value : { [NODE]: node }
  }
  try {
    const value = JSON.parse(JSON.stringify(state, replace) ?? 'null')
    return { kind: 'state', value, ...(nests && { nests }) }
  } catch (thrown) {
    const message = `the signal "${name}" cannot be sent to the browser: ${describeThrown(thrown)}`
    throw new MortiseError('STATE_NOT_JSON', message, 'Give it plain objects and lists, or make it a #private field.')
  }
}

/** What a nested view-model is known by across an upgrade. It is a digest, as the parameters stay in the host. */
export function identityOf(component: string | undefined, params: unknown): string | undefined {
  try {
    return createHash('sha256')
      .update(JSON.stringify([component, params]))
      .digest('base64url')
      .slice(0, 11)
  } catch {
    return component
  }
}
