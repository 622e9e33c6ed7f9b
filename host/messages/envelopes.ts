import { deserialize, serialize } from 'node:v8'
import type { EventDefinition, EventInfo } from '../../plugin-sdk/index.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown } from '../problems/thrown.ts'

/** An event on its way to another process. It carries those terms of its definition that are plain data. */
export interface EventEnvelope extends EventInfo, Pick<EventDefinition, 'expose' | 'reach'> {
  readonly payload: unknown
}

export interface RequestEnvelope extends Pick<EventInfo, 'type' | 'source'> {
  readonly input: unknown
  readonly timeoutMs: number
}

/** The bytes of anything that `structuredClone` can copy. `what` names the value if it cannot be. */
export function encode(value: unknown, what: string): Buffer {
  try {
    return serialize(value)
  } catch (cause) {
    throw new MortiseError(
      'VALUE_NOT_CLONEABLE',
      `${what} cannot cross to another process: ${describeThrown(cause).slice(0, 200)}`,
      'Pass plain data: objects, arrays, text, numbers, dates, maps and buffers. Functions cannot cross.',
    )
  }
}

export function decode<T>(bytes: Uint8Array): T {
  return deserialize(bytes)
}
