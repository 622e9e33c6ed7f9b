import { createPrivateKey, generateKeyPairSync, type KeyObject } from 'node:crypto'
import { rmSync, writeFileSync } from 'node:fs'
import { fingerprintOf, readKeyText } from '../builds/trusted-keys.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'

export interface KeyFiles {
  readonly privateFile: string
  readonly publicFile: string
  readonly fingerprint: string
}

/** Writes `<name>.key` and `<name>.pub`. It never overwrites either. */
export function generateKeyFiles(name: string): KeyFiles {
  const stem = name.replace(/\.(key|pub|pem)$/i, '')
  const [privateFile, publicFile] = [`${stem}.key`, `${stem}.pub`]
  const { privateKey, publicKey } = generateKeyPairSync('ed25519')
  let begun = false
  try {
    writeFileSync(privateFile, privateKey.export({ type: 'pkcs8', format: 'pem' }), { flag: 'wx', mode: 0o600 })
    begun = true
    writeFileSync(publicFile, publicKey.export({ type: 'spki', format: 'pem' }), { flag: 'wx' })
  } catch (cause) {
    if (begun) rmSync(privateFile)
    const fault =
      codeOf(cause) === 'EEXIST' ? 'exists already' : `cannot be written (${describeThrown(cause).split(',')[0]})`
    throw new MortiseError('USAGE', `${begun ? publicFile : privateFile} ${fault}`, 'Choose another name.', { cause })
  }
  return { privateFile, publicFile, fingerprint: fingerprintOf(publicKey) }
}

export function readSigningKey(file: string, passphrase = ''): KeyObject {
  const refuse = (fault: string, hint = 'Give the .key file that "mortise keygen" writes.') =>
    new MortiseError('USAGE', `${file} ${fault}`, hint)
  let text: string
  let key: KeyObject
  try {
    text = readKeyText(file).replace(/^\s+|[^\S\n]+$/gm, '')
  } catch (thrown) {
    throw refuse(`cannot be read (${describeThrown(thrown).split(',')[0]})`)
  }
  try {
    key = createPrivateKey({ key: text, passphrase })
  } catch {
    if (text.includes('ENCRYPTED')) throw refuse('is encrypted', 'Set MORTISE_KEY_PASSPHRASE to its passphrase.')
    throw refuse(text.includes('PUBLIC KEY') ? 'is a public key' : 'is not a private key in PKCS #8 PEM form')
  }
  if (key.asymmetricKeyType !== 'ed25519') throw refuse(`is ${key.asymmetricKeyType?.toUpperCase()}, not Ed25519`)
  return key
}
