import type { ShownError } from '../../views/protocol.ts'

/** The host drops a connection that sends more than 256 KB at once. This leaves room for the rest of the message. */
const LARGEST_VALUE_BYTES = 255 * 1024

export const TOO_LARGE: ShownError = { code: 'TOO_LARGE', message: 'This is too long to send: the limit is 256 KB.' }

export function isTooLarge(value: unknown): boolean {
  const json = JSON.stringify(value) ?? ''
  return json.length * 3 > LARGEST_VALUE_BYTES && new TextEncoder().encode(json).length > LARGEST_VALUE_BYTES
}
