import { createHash, createPublicKey, type KeyObject } from 'node:crypto'
import { readFileSync, statSync } from 'node:fs'
import { decodeText } from '../documents/decode.ts'
import { DOCUMENT_BYTE_LIMIT } from '../documents/json-document.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { error, type Problem } from '../problems/problem.ts'
import { describeThrown } from '../problems/thrown.ts'

/** Public keys, by fingerprint. Never empty. */
export type TrustedKeys = ReadonlyMap<string, KeyObject>

const HINT = 'List Ed25519 public keys in PEM form, as "mortise keygen" writes them. Start a comment with #.'
const BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----([^-]*)-----END \1-----/g

/** The first 16 digits of the SHA-256 of the public key in DER form. */
export function fingerprintOf(key: KeyObject): string {
  const der = (key.type === 'private' ? createPublicKey(key) : key).export({ type: 'spki', format: 'der' })
  return createHash('sha256').update(der).digest('hex').slice(0, 16)
}

/** The text of a key file as people save it, with its comments blanked. */
export function readKeyText(file: string): string {
  if (statSync(file).size > DOCUMENT_BYTE_LIMIT) throw new Error(`it is over ${DOCUMENT_BYTE_LIMIT / 1024} KB`)
  return decodeText(readFileSync(file))
    .text.replace(/\r{0,2}\n|\r/g, '\n')
    .replace(/#.*|[\ufeff\u200b]/g, '')
}

/** Throws unless every key in the file can be used: a slip must never leave a host trusting everything. */
export function readTrustedKeys(file: string): TrustedKeys {
  const problems: Problem[] = []
  const keys = new Map<string, KeyObject>()
  let text = ''
  const refuse = (message: string, offset?: number, hint = HINT) => {
    const line = offset === undefined ? undefined : text.slice(0, offset).split('\n').length
    if (problems.length < 10) problems.push(error('TRUSTED_KEYS_INVALID', message, hint, { file, line }))
  }
  try {
    text = readKeyText(file)
  } catch (thrown) {
    const message = `the file of trusted keys cannot be read (${describeThrown(thrown).split(',')[0]})`
    refuse(message, undefined, 'Check the path given with --trusted-keys.')
  }

  for (const { 1: kind = '', 2: body = '', index } of text.matchAll(BLOCK)) {
    const key = kind === 'PUBLIC KEY' ? publicKeyIn(body) : undefined
    if (key?.asymmetricKeyType === 'ed25519') keys.set(fingerprintOf(key), key)
    else if (key) refuse(`this key is ${key.asymmetricKeyType?.toUpperCase()}, not Ed25519`, index)
    else if (kind.includes('PRIVATE'))
      refuse('this is a private key', index, 'Keep it away from the host, and list its public key instead.')
    else refuse(kind === 'PUBLIC KEY' ? 'this key is damaged' : `expected a PUBLIC KEY, but found a ${kind}`, index)
  }
  // What is found is not quoted, as it may be part of a private key.
  const stray = text.replace(BLOCK, (block) => ' '.repeat(block.length)).search(/\S/)
  if (stray >= 0) refuse('expected a whole key, from "-----BEGIN PUBLIC KEY-----" to its END line', stray)
  if (keys.size === 0 && problems.length === 0) refuse('the file of trusted keys holds no key')

  const [first] = problems
  if (!first) return keys
  throw new MortiseError('CONFIG_INVALID', `${file} cannot be used`, `${first.message}. ${first.hint}`, { problems })
}

function publicKeyIn(base64: string): KeyObject | undefined {
  const digits = base64.replace(/\s/g, '')
  if (!/^[A-Za-z0-9+/]+=*$/.test(digits)) return undefined
  try {
    return createPublicKey({ key: Buffer.from(digits, 'base64'), format: 'der', type: 'spki' })
  } catch {
    return undefined
  }
}
