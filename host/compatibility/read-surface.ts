import { fork } from 'node:child_process'
import { once } from 'node:events'
import { writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { PACKAGE_ROOT } from '../package-info.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { OpenBuild } from './open-build.ts'
import type { Surface } from './surface.ts'
import type { SurfaceReply, SurfaceRequest } from './surface-process.ts'

const LIMIT_MS = 60_000

/** Runs a build in a throwaway host, in a process of its own. */
export async function readSurface({ dir, manifest }: OpenBuild, activate: boolean): Promise<Surface> {
  const scratch = dirname(dir)
  // As in the build store: no package.json further up may decide what kind of module a .js file is.
  await writeFile(join(scratch, 'package.json'), '{}\n')

  const child = fork(join(PACKAGE_ROOT, 'dist/host/compatibility/surface-process.js'), {
    cwd: scratch,
    execArgv: [],
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    timeout: LIMIT_MS,
    killSignal: 'SIGKILL',
  })
  let reply: SurfaceReply | undefined
  child.on('message', (message: SurfaceReply) => {
    if (!('surface' in Object(message) || 'failure' in Object(message))) return
    reply = message
    child.kill('SIGKILL')
  })
  child.send({ dir, scratch, manifest, activate } satisfies SurfaceRequest)
  const [status] = await once(child, 'close')
  if (reply && 'surface' in reply) return reply.surface

  const ending = child.killed ? `it did not finish in ${LIMIT_MS / 1000} s` : `it ended its process (status ${status})`
  throw new MortiseError(
    'DIFF_RUN_FAILED',
    `${manifest.id} ${manifest.version} did not run in a throwaway host: ${reply?.failure ?? ending}`,
    activate
      ? 'If it cannot start without its real settings and services, add --no-activate to compare all but its routes and services.'
      : 'Its module must load, and its migrations must run on an empty database.',
    { plugin: manifest.id },
  )
}
