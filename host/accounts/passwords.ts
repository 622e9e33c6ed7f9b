import { MortiseError } from '../problems/mortise-error.ts'

const SHORTEST = 8
export const LONGEST_PASSWORD = 1024

/** Argon2id is the library's default. The costs are OWASP's: 19 MiB, two passes. */
const COST = { memoryCost: 19_456, timeCost: 2, parallelism: 1 }

/** The same password typed on another keyboard or system may arrive in another Unicode form. */
const normalized = (password: string) => password.normalize('NFKC')

export async function hashPassword(password: string): Promise<string> {
  if ([...password].length < SHORTEST || password.length > LONGEST_PASSWORD) {
    const message = `a password must have ${SHORTEST} to ${LONGEST_PASSWORD} characters`
    throw new MortiseError('PASSWORD_INVALID', message, 'A few unrelated words make a good one.', { statusCode: 400 })
  }
  return (await import('@node-rs/argon2')).hash(normalized(password), COST)
}

/** Without a hash it does the same work, so that the time taken does not tell whether the user exists. */
export async function verifyPassword(hash: string | undefined, password: string): Promise<boolean> {
  const argon2 = await import('@node-rs/argon2')
  if (hash !== undefined) return argon2.verify(hash, normalized(password))
  await argon2.hash(normalized(password), COST)
  return false
}
