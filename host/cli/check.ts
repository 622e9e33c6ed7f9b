import { cleanVersion } from '../manifest/schema.ts'
import { checkPlugins, hasErrors } from '../operations/check.ts'
import { HOST_VERSION } from '../package-info.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { formatList } from './report.ts'

export interface CheckFlags {
  readonly with?: string
  readonly hostVersion?: string
  readonly format: 'text' | 'json'
}

export async function check(path: string, flags: CheckFlags): Promise<number> {
  const mortise = cleanVersion(flags.hostVersion ?? HOST_VERSION)
  if (mortise === null) {
    throw new MortiseError(
      'USAGE',
      `--host-version must be a version, but is "${flags.hostVersion}"`,
      'For example: --host-version 2.0.0',
    )
  }
  const result = await checkPlugins({ path, with: flags.with, engines: { mortise, node: process.versions.node } })
  console.log(flags.format === 'json' ? JSON.stringify(result, null, 2) : formatList(result))
  return hasErrors(result) ? 1 : 0
}
