import { createHash } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Build } from '../builds/build.ts'
import type { Footing } from '../host-data.ts'
import { HOST_ID } from '../manifest/names.ts'
import { MANIFEST_FILE, readManifest } from '../manifest/read-manifest.ts'
import type { Manifest } from '../manifest/schema.ts'
import { PACKAGE_ROOT } from '../package-info.ts'
import type { Capability } from '../runtime/capability.ts'
import { Instance, type Surroundings } from '../runtime/instance.ts'
import { Retirements } from '../runtime/retirements.ts'
import { Watchdog } from '../runtime/watchdog.ts'

const BUILT_INS = join(PACKAGE_ROOT, 'dist', 'builtin')

/**
 * The plugins that make the administration screens. They start when a first browser connects. Their ids begin with
 * `host.`, so they collide with no one's, and they stand outside the plan, so nothing can disable them.
 */
export class BuiltIns {
  readonly instances = new Map<string, Instance>()
  readonly #around: Surroundings
  readonly #teardown: Footing['teardown']
  #starting: Promise<unknown> | undefined

  constructor(capabilities: readonly Capability[], { log, timing, teardown }: Footing) {
    const cut = AbortSignal.abort()
    const tell = ({ id }: Instance, details: object) => log.error({ plugin: id, ...details }, `${id} has a problem`)
    this.#teardown = teardown
    this.#around = {
      ...{ capabilities, log, timing },
      watchdog: new Watchdog(),
      cuts: { work: cut, cleanup: cut },
      isProven: () => true,
      makeRoomFor: async () => {},
      onStarting() {},
      onStartEnded() {},
      onProblem: (instance, problem) => tell(instance, { problems: [problem] }),
      onFault: (instance, err) => tell(instance, { err }),
    }
  }

  start(): Promise<unknown> {
    this.#starting ??= Promise.all(readdirSync(BUILT_INS).map((name) => this.#startOne(join(BUILT_INS, name))))
    return this.#starting
  }

  async #startOne(dir: string): Promise<void> {
    const instance = new Instance(buildIn(dir), [], this.#around)
    const failure = await instance.start()
    if (failure) return instance.report(failure.problem)
    instance.place = 'live'
    instance.tell('commit')
    instance.tell('resume')
    this.instances.set(instance.id, instance)
    this.#teardown.add({ what: `stopping ${instance.id}`, dispose: () => new Retirements().retire([instance]) })
  }
}

function buildIn(dir: string): Build {
  const bytes = readFileSync(join(dir, MANIFEST_FILE))
  const reading = readManifest(bytes, MANIFEST_FILE)
  const manifest = { ...(reading.manifest as Manifest), id: `${HOST_ID}.${reading.id}` }
  const hash = createHash('sha256').update(bytes).digest('hex').slice(0, 20)
  return {
    ...reading,
    manifest,
    id: manifest.id,
    version: manifest.version,
    folder: null,
    hash,
    stamp: hash,
    code: { dir },
  }
}
