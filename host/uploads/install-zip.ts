import { randomUUID } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { readCandidate } from '../builds/read-candidate.ts'
import { foldersHolding, requireNotBehindLink } from '../operations/holdings.ts'
import type { Supervisor } from '../operations/supervisor.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { isError, type Problem } from '../problems/problem.ts'
import { describeThrown, propertyOf } from '../problems/thrown.ts'
import { type Forecast, forecast, forUploads, type Proposal } from './forecast.ts'
import { swapIn, zipNameFor } from './swap.ts'

export interface Site {
  readonly supervisor: Supervisor
  /** The plugins folder. */
  readonly root: string
}

export interface Appraisal extends Proposal, Forecast {
  /** The name that it would have in the plugins folder. */
  readonly name: string
}

/** What installing a zip would do. Throws if it cannot even be told which plugin the zip holds. */
export async function appraiseZip({ supervisor, root }: Site, zip: string, label: string): Promise<Appraisal> {
  const { catalog } = supervisor
  const read = await readCandidate(zip, { folder: label, trust: catalog.trust, hashed: true })
  const { id, version } = read
  if (id === null || version === null)
    throw refusal('UPLOAD_INVALID', 'the zip holds no usable plugin', read.problems, 422)
  const displaced = foldersHolding(supervisor, id)
  const name = zipNameFor(root, id, displaced)
  const proposal = { offer: { ...read, id, folder: name }, displaced, pinned: catalog.pinOf(id) }
  return { ...proposal, ...forecast(supervisor.situation(), proposal), name }
}

/**
 * Puts a zip into the plugins folder as the one holder of plugin `id`, and applies it.
 * If the build does not come to run, the folder is put back as it was, and the error says why.
 */
export async function installZip(site: Site, id: string, zip: string | Uint8Array): Promise<void> {
  const { supervisor, root } = site
  // Hidden, so that scans pass it over; in the folder, so that a rename puts it in place.
  const draft = join(root, `.upload-${randomUUID()}`)
  try {
    await writeFile(draft, typeof zip === 'string' ? createReadStream(zip) : zip, { flush: true })
    await supervisor.rescan()
    const appraisal = await appraiseZip(site, draft, `${id}.zip`)
    if (appraisal.offer.id !== id) {
      const message = `the zip holds ${appraisal.offer.id}, not ${id}`
      throw new MortiseError('UPLOAD_INVALID', message, 'Install it under its own id.', { statusCode: 422 })
    }
    if (!appraisal.installable) throw notInstalled(appraisal, appraisal.problems)
    for (const folder of appraisal.displaced) await requireNotBehindLink(root, folder, id)
    await tryInPlace(site, draft, appraisal)
  } catch (cause) {
    if (!propertyOf(cause, 'syscall')) throw cause
    const message = `the plugins folder cannot be written to (${describeThrown(cause).split(',')[0]})`
    const hint = 'Make it writable, or turn uploads off with --uploads off.'
    throw new MortiseError('PLUGINS_FOLDER_UNWRITABLE', message, hint, { cause, statusCode: 409 })
  } finally {
    await rm(draft, { force: true }).catch(() => {})
  }
}

async function tryInPlace({ supervisor, root }: Site, draft: string, appraisal: Appraisal): Promise<void> {
  const { offer, name, displaced, pinned } = appraisal
  const { id } = offer
  const { catalog } = supervisor
  const betweenScans = async <T>(work: () => T) => supervisor.folder?.betweenScans(async () => work()) ?? work()

  const swap = await betweenScans(() => swapIn(root, draft, name, displaced))
  await supervisor.folder?.scanNow()
  catalog.pin(id, undefined)
  await supervisor.settled()

  const verdict = supervisor.verdictOn(id)
  const placed = catalog.offersOf(id).find(({ folder, code }) => folder === name && code)
  const runs = supervisor.runtime.current.get(id)?.build.hash === placed?.hash
  if (placed && (runs || verdict?.state === 'disabled')) return swap.keep()

  const problems = (verdict && supervisor.status.entryOf(verdict)?.problems) ?? []
  await betweenScans(swap.undo)
  await supervisor.folder?.scanNow()
  catalog.pin(id, pinned)
  await supervisor.settled()
  throw notInstalled(appraisal, forUploads(problems, id))
}

function notInstalled({ offer }: Proposal, problems: readonly Problem[]): MortiseError {
  return refusal('CHANGE_REFUSED', `${offer.id} ${offer.version} was not installed`, problems, 409)
}

function refusal(code: string, what: string, all: readonly Problem[], statusCode: number): MortiseError {
  const problems = all.filter(isError)
  const { message = 'the host stopped, or its folder changed meanwhile', hint = 'Try again.' } = problems[0] ?? {}
  return new MortiseError(code, `${what}: ${message}`, hint, { problems, statusCode })
}
