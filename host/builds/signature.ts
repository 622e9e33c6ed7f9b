import { type KeyObject, sign, verify } from 'node:crypto'
import { z } from 'zod'
import { type DocumentKind, parseDocument } from '../documents/json-document.ts'
import { error, type Location, type Problem } from '../problems/problem.ts'
import { fingerprintOf, type TrustedKeys } from './trusted-keys.ts'

/** Lies beside the manifest. It signs the manifest's bytes, and through `files` every other file. */
export const SIGNATURE_FILE = 'plugin.sig'

const SIGNATURE: DocumentKind = { code: 'SIGNATURE', noun: 'signature file', example: '{ "ed25519": {} }' }
const signatureSchema = z.object({ ed25519: z.record(z.string().regex(/^[0-9a-f]{16}$/), z.base64()) })
const SIGN = 'Have it signed with "mortise sign" or "mortise pack --key", using a key that this host trusts.'

/** The prefix keeps a signature that the same key made for another purpose from passing as one of ours. */
function messageFor(manifest: Uint8Array): Buffer {
  return Buffer.concat([Buffer.from('mortise plugin manifest 1\n'), manifest])
}

function signaturesIn(bytes: Uint8Array): Record<string, string> | undefined {
  return signatureSchema.safeParse(parseDocument(bytes, SIGNATURE_FILE, SIGNATURE).document?.value).data?.ed25519
}

/** The signature file for a manifest. Other keys' signatures in an `earlier` file are kept, so keys can be rotated. */
export function signManifest(manifest: Uint8Array, key: KeyObject, earlier?: Uint8Array): Buffer {
  const signatures = {
    ...(earlier && signaturesIn(earlier)),
    [fingerprintOf(key)]: sign(null, messageFor(manifest), key).toString('base64'),
  }
  const ed25519 = Object.fromEntries(Object.entries(signatures).sort())
  return Buffer.from(`${JSON.stringify({ ed25519 }, null, 2)}\n`)
}

/** Why the manifest cannot be trusted, unless one of the keys has signed exactly these bytes. */
export function signatureProblem(
  manifest: Uint8Array,
  signatureFile: Uint8Array | undefined,
  keys: TrustedKeys,
  at: Location,
): Problem | undefined {
  if (!signatureFile) {
    return error('SIGNATURE_MISSING', `it has no ${SIGNATURE_FILE}, and this host runs only signed plugins`, SIGN, at)
  }
  const signatures = Object.entries(signaturesIn(signatureFile) ?? {})
  if (signatures.length === 0) return error('SIGNATURE_INVALID', `its ${SIGNATURE_FILE} is damaged`, SIGN, at)

  const trusted = signatures.flatMap(([name, signature]) => {
    const key = keys.get(name)
    return key ? [{ name, valid: verify(null, messageFor(manifest), key, Buffer.from(signature, 'base64')) }] : []
  })
  if (trusted.some(({ valid }) => valid)) return undefined
  if (trusted[0]) {
    const message = `the manifest is not the one that the key ${trusted[0].name} signed`
    const hint = 'If a copy is under way, let it finish. Otherwise copy the signed build again, or sign this one.'
    return error('SIGNATURE_INVALID', message, hint, at)
  }
  const names = signatures.slice(0, 3).map(([name]) => name)
  const message = `it is signed with the key ${names.join(', ')}, which this host does not trust`
  return error('SIGNATURE_UNTRUSTED', message, `${SIGN} Or add that key to the host's, and restart it.`, at)
}
