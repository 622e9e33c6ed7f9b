import type { StandardSchemaV1 } from '@standard-schema/spec'
import type { Schema } from '../../plugin-sdk/index.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { isThenable } from '../runtime/within.ts'

/** Throws if the payload does not fit. Delivery cannot wait, so a schema that is async passes. */
export function checkPayload(schema: Schema | undefined, payload: unknown, type: string): void {
  const result = schema?.['~standard'].validate(payload)
  if (isThenable(result)) result.then(undefined, () => {})
  else if (result?.issues) throw misfit(`the payload of ${type}`, result.issues)
}

/** The value as the schema gives it back, without keys that it does not know. */
export async function parseValue<T>(schema: Schema<T>, value: unknown, what: string): Promise<T> {
  const result = await schema['~standard'].validate(value)
  if (result.issues) throw misfit(what, result.issues, 400)
  return result.value
}

function pathOf({ path = [] }: StandardSchemaV1.Issue): string {
  return path.map((step) => String(typeof step === 'object' ? step.key : step)).join('.')
}

function misfit(what: string, issues: readonly StandardSchemaV1.Issue[], statusCode?: number): MortiseError {
  const faults = issues.slice(0, 10).map((issue) => (pathOf(issue) ? `"${pathOf(issue)}": ` : '') + issue.message)
  const message = `${what} does not fit its schema: ${faults.join('; ')}`
  return new MortiseError('PAYLOAD_INVALID', message, 'Send what its definition describes.', { statusCode })
}
