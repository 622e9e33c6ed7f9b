import crypto, { randomBytes } from 'node:crypto'

export function newSecret(prefix = ''): string {
  return prefix + randomBytes(32).toString('base64url')
}

/** Secrets are kept and looked up by digest, so neither a copy of the data nor a comparison's timing gives one away. */
export function digestOf(secret: string): string {
  // The one-shot form is much quicker, and every signed-in request comes here. Node has it from 20.12.
  return crypto.hash?.('sha256', secret, 'base64url') ?? crypto.createHash('sha256').update(secret).digest('base64url')
}
