import { existsSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { readTrustedKeys } from '../builds/trusted-keys.ts'
import { checkPlugins, hasErrors } from '../checks/check-plugins.ts'
import { type CheckResult, keyOf } from '../checks/check-result.ts'
import { findingsOf } from '../checks/findings.ts'
import { annotationFor } from '../checks/github.ts'
import { pathFrom } from '../checks/read-target.ts'
import { sarifLog } from '../checks/sarif.ts'
import { CONFIG_FILE, type ConfigReading, readConfigFile } from '../config/config-file.ts'
import { cleanVersion } from '../manifest/schema.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { formatList, formatProblems, formatTable } from './report.ts'

export interface CheckFlags {
  readonly with?: string
  readonly hostVersion?: readonly string[]
  readonly config?: string
  readonly trustedKeys?: string
  readonly load?: boolean
  readonly format: 'text' | 'json' | 'github' | 'sarif'
}

type NamedConfig = ConfigReading & { readonly file: string }

export async function check(path: string, flags: CheckFlags): Promise<number> {
  const { format } = flags
  // GitHub takes paths from the top of the checkout, whichever folder a step runs in.
  const base = resolve(process.env.GITHUB_WORKSPACE || '.')
  const forTools = format === 'github' || format === 'sarif'
  const hostVersions = flags.hostVersion?.map(parseVersion)
  const config = readNamedConfig(flags, (file) => (forTools ? pathFrom(base, file) : file))
  const keys = trustedKeysFile(flags, config)
  const result = await checkPlugins({
    ...{ path, with: flags.with, load: flags.load, hostVersions, config },
    trust: keys === undefined ? undefined : readTrustedKeys(keys),
    base: forTools ? base : undefined,
  })

  if (forTools) {
    const findings = findingsOf(result, base, pathFrom(base, path))
    const passed = result.plugins.filter(({ state }) => state === 'ok').length
    if (format === 'sarif') console.log(JSON.stringify(sarifLog(findings, base), null, 2))
    else
      console.log(
        [...findings.map(annotationFor), `${passed} of ${result.plugins.length} plugins would load.`].join('\n'),
      )
  } else console.log(format === 'json' ? JSON.stringify(result, null, 2) : formatText(result))
  return hasErrors(result) ? 1 : 0
}

function parseVersion(typed: string): string {
  const version = cleanVersion(typed)
  if (version !== null) return version
  throw new MortiseError(
    'USAGE',
    `--host-version must be a version, but is "${typed}"`,
    'For example: --host-version 2.0.0',
  )
}

/** The file that `serve` would use. What is wrong in it is a finding, not a wrong call. */
function readNamedConfig(flags: CheckFlags, labelOf: (file: string) => string): NamedConfig | undefined {
  const file = flags.config ?? (process.env.MORTISE_CONFIG || (existsSync(CONFIG_FILE) ? CONFIG_FILE : undefined))
  if (file === undefined) return undefined
  const reading = readConfigFile(file)
  const unreadable = reading.problems.find(({ code }) => code === 'CONFIG_UNREADABLE')
  if (unreadable) throw new MortiseError('USAGE', `${file}: ${unreadable.message}`, unreadable.hint)
  const label = labelOf(file)
  const { config, document, problems } = reading
  return {
    file,
    config,
    document: document && { ...document, locate: (path, part) => ({ ...document.locate(path, part), file: label }) },
    problems: problems.map((problem) => ({ ...problem, file: label })),
  }
}

function trustedKeysFile(flags: CheckFlags, reading: NamedConfig | undefined): string | undefined {
  const named = reading?.config?.trustedKeys
  const inFile = named && resolve(dirname(reading.file), named.replaceAll('\\', '/'))
  return flags.trustedKeys ?? (process.env.MORTISE_TRUSTED_KEYS || inFile)
}

function formatText(result: CheckResult): string {
  const { plugins, hosts } = result
  if (!hosts || plugins.length === 0) return formatList(result)
  const states = hosts.map((host) => new Map(host.plugins.map((entry) => [keyOf(entry), entry.state])))
  const table = formatTable([
    ['PLUGIN', 'VERSION', ...hosts.map(({ hostVersion }) => `ON ${hostVersion}`), 'FOLDER'],
    ...plugins.map((entry) => [
      entry.id ?? '-',
      entry.version ?? '-',
      ...states.map((byKey) => byKey.get(keyOf(entry)) ?? '-'),
      entry.folder ?? '-',
    ]),
  ])
  return [table, ...formatProblems(result)].join('\n\n')
}
