import { fork } from 'node:child_process'
import { once } from 'node:events'
import { copyFile, mkdir, mkdtemp, realpath, rm, stat, symlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, posix } from 'node:path'
import type { PluginList } from '../operations/plugin-list.ts'
import { PACKAGE_ROOT } from '../package-info.ts'
import { error, type Problem } from '../problems/problem.ts'
import type { Runnable } from '../resolver/candidate.ts'
import { DEFAULT_TIMING, formatDuration } from '../runtime/timing.ts'
import type { LoadMessage, LoadRequest } from './load-child.ts'
import type { Found } from './read-target.ts'

export type LoadOptions = Omit<LoadRequest, 'plugins' | 'data'>

/** A host that ends while a plugin is starting tries it alone a few times more, and then knows whom to blame. */
const MOST_RUNS = 10
const SILENCE_MARGIN_MS = 5000

/** Activates builds in a host with empty data, in a process of its own, and gives that host's list. */
export async function loadInThrowawayHost(
  builds: readonly Runnable<Found>[],
  options: LoadOptions,
): Promise<PluginList> {
  const scratch = await mkdtemp(join(tmpdir(), 'mortise-check-'))
  const request = { ...options, plugins: join(scratch, 'plugins'), data: join(scratch, 'data') }
  try {
    await mkdir(request.plugins)
    const labels = new Map<string, string>()
    for (const build of builds) labels.set(await stage(build, request.plugins), build.label)

    let ending: string | undefined
    for (let run = 0; run < MOST_RUNS; run++) {
      const outcome = await runHost(request)
      if (typeof outcome === 'string') {
        ending ??= outcome
        continue
      }
      const blamed = outcome.plugins.some(({ problems }) => problems.some(({ code }) => code === 'START_INTERRUPTED'))
      const relabelled = (problems: readonly Problem[]) =>
        problems.map((problem) => relabel(withEnding(problem, ending), labels))
      return {
        plugins: outcome.plugins.map((entry) => ({ ...entry, problems: relabelled(entry.problems) })),
        problems: [...outcome.problems, ...(ending && !blamed ? [crashed(ending)] : [])],
      }
    }
    return { plugins: [], problems: [crashed(String(ending))] }
  } finally {
    await rm(scratch, { recursive: true, force: true })
  }
}

async function stage({ id, path }: Runnable<Found>, plugins: string): Promise<string> {
  const name = (await stat(path)).isFile() ? `${id}.zip` : id
  if (name === id) await symlink(await realpath(path), join(plugins, name), 'junction')
  else await copyFile(path, join(plugins, name))
  return name
}

/** Gives the list, or says how the process ended without one. */
async function runHost(request: LoadRequest): Promise<PluginList | string> {
  const child = fork(join(PACKAGE_ROOT, 'dist/host/checks/load-child.js'), {
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    execArgv: [],
  })
  const patience = (request.activationMs ?? DEFAULT_TIMING.activationMs) + SILENCE_MARGIN_MS
  const silence = setTimeout(() => child.kill('SIGKILL'), patience)
  let list: PluginList | undefined
  let stderr = ''
  child.stderr?.on('data', (chunk) => {
    stderr = `${stderr}${chunk}`.slice(-300)
  })
  child.on('message', (message: LoadMessage) => {
    // Plugins share the channel, and some tell a process manager that they are ready.
    if (typeof message === 'object' && Array.isArray(message?.plugins)) list = message
    if (!list) silence.refresh()
  })
  child.send(request, () => {})
  // What a plugin has started may hold standard error open, so only the channel is waited for.
  const [[status, signal]] = await Promise.all([once(child, 'exit'), once(child, 'disconnect')])
  clearTimeout(silence)
  child.stderr?.destroy()
  if (list) return list
  if (child.killed) return `froze for ${formatDuration(patience)}`
  return `ended with ${signal ?? `status ${status}`}${stderr.trim() && ` (${stderr.trim()})`}`
}

function crashed(ending: string): Problem {
  const hint = 'Look for a process.exit, an endless loop or a native crash. Check fewer plugins to find which has it.'
  return error('LOAD_CRASHED', `the host ${ending} while loading the plugins`, hint)
}

/** The host's own advice is for an operator, and it cannot know how its last run ended. */
function withEnding(problem: Problem, ending: string | undefined): Problem {
  if (problem.code !== 'START_INTERRUPTED') return problem
  return { ...problem, hint: `The process ${ending}. Look for a process.exit, an endless loop or a native crash.` }
}

function relabel(problem: Problem, labels: ReadonlyMap<string, string>): Problem {
  const [name = '', ...rest] = problem.file?.split('/') ?? []
  const label = labels.get(name)
  return label === undefined ? problem : { ...problem, file: posix.join(label, ...rest) }
}
