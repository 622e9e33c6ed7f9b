import { createHash, randomBytes } from 'node:crypto'

export function newSecret(prefix = ''): string {
  return prefix + randomBytes(32).toString('base64url')
}

/** Secrets are kept and looked up by digest, so neither a copy of the data nor a comparison's timing gives one away. */
export function digestOf(secret: string): string {
  return createHash('sha256').update(secret).digest('base64url')
}
