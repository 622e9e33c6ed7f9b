import { fingerprintOf } from '../builds/trusted-keys.ts'
import { packPlugin, type Shipped } from '../shipping/pack-plugin.ts'
import { signPlugin } from '../shipping/sign-plugin.ts'
import { generateKeyFiles, readSigningKey } from '../shipping/signing-key.ts'
import { formatProblem, printable } from './report.ts'

const keyIn = (file: string) => readSigningKey(file, process.env.MORTISE_KEY_PASSPHRASE)

function tell({ id, warnings }: Shipped, ...lines: string[]): void {
  for (const warning of warnings) console.error(`${formatProblem(`${id} has a warning`, warning)}\n`)
  console.log(lines.map(printable).join('\n'))
}

export async function pack(path: string, flags: { out: string; build?: boolean; key?: string }): Promise<void> {
  const key = flags.key === undefined ? undefined : keyIn(flags.key)
  const packed = await packPlugin(path, { ...flags, key })
  const signed = key ? `, signed with the key ${fingerprintOf(key)}` : ''
  tell(packed, `Packed ${packed.id} ${packed.version} into ${packed.path}`, `SHA-256 ${packed.sha256}${signed}`)
}

export async function sign(path: string, flags: { key: string }): Promise<void> {
  const key = keyIn(flags.key)
  const signed = await signPlugin(path, key)
  tell(signed, `Signed ${signed.id} ${signed.version} in ${signed.path} with the key ${fingerprintOf(key)}`)
}

export function keygen(name: string): void {
  const { privateFile, publicFile, fingerprint } = generateKeyFiles(name)
  const lines = [
    `Made the key ${fingerprint}.`,
    `${privateFile} signs plugins: keep it secret.`,
    `${publicFile} is for hosts: pass it as --trusted-keys.`,
  ]
  console.log(lines.map(printable).join('\n'))
}
