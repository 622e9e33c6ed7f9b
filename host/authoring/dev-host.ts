import { type FSWatcher, mkdirSync, mkdtempSync, readdirSync, realpathSync, rmSync, watch } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, dirname, join, relative, resolve } from 'node:path'
import semver from 'semver'
import { ADMINISTRATOR_ROLE } from '../accounts/access.ts'
import { sessionCookie } from '../accounts/identify.ts'
import { digestOf, newSecret } from '../accounts/secrets.ts'
import { isLitter } from '../builds/litter.ts'
import type { PluginObject } from '../builds/object-plugin.ts'
import { isInside } from '../builds/survey.ts'
import { type AssembledHost, assembleHost } from '../create-host.ts'
import type { HostOptions } from '../host.ts'
import { PACKAGE_ROOT } from '../package-info.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { error, type Problem } from '../problems/problem.ts'
import { problemFromThrown } from '../problems/thrown.ts'
import { inPluginTerms } from '../runtime/plugin-problem.ts'
import { DATA_RESET, rescanWithFreshData } from './fresh-data.ts'
import { manifestIn, placePlugin } from './place-plugin.ts'

const SAVE_SETTLE_MS = 40
const USER = 'developer'
const SIGN_IN = 'dev-sign-in'

export interface DevOptions extends Pick<HostOptions, 'port' | 'logger' | 'config' | 'env'> {
  readonly dir: string
  /** Folders that hold the plugins it requires, as sources or builds. Its own parent is looked in last. */
  readonly with: readonly string[]
  /** Without `ms`, it is a further word about the last build. */
  onBuilt(id: string, problems: readonly Problem[], ms?: number): void
}

/** A throwaway host that follows a plugin's sources. */
export class DevHost {
  readonly token: string = newSecret()
  readonly #options: DevOptions
  readonly #root = realpathSync(mkdtempSync(join(tmpdir(), 'mortise-dev-')))
  readonly #plugins = join(this.#root, 'plugins')
  readonly #key = newSecret()
  /** Each source folder, with the id that it last built as, and what was wrong with its last build. */
  readonly #sources = new Map<string, { id?: string; problems: readonly Problem[] }>()
  readonly #watchers = new Map<string, FSWatcher>()
  readonly #stale = new Set<string>()
  #assembled: AssembledHost | undefined
  #building: Promise<void> = Promise.resolve()
  #timer: NodeJS.Timeout | undefined

  constructor(options: DevOptions) {
    this.#options = options
  }

  /** Gives the host, and the link that signs a browser in. */
  async start(): Promise<AssembledHost & { link: string }> {
    const { dir, port, logger, config, env } = this.#options
    await manifestIn(dir).catch((thrown) => (thrown.code === 'USAGE' ? Promise.reject(thrown) : undefined))
    mkdirSync(this.#plugins)
    const password = newSecret()
    const assembled = await assembleHost({
      ...{ port, logger, config, env, adminToken: this.token, watch: false, checkPayloads: true, catchUncaught: true },
      plugins: [this.#plugins, this.#signInPlugin(password)],
      data: join(this.#root, 'data'),
    })
    this.#assembled = assembled
    await assembled.accounts.users.add({ name: USER, password, roles: [ADMINISTRATOR_ROLE] }, '(dev)')
    this.#stale.add(resolve(dir))
    await this.#rebuild()
    return { ...assembled, link: `${assembled.host.url}/plugins/${SIGN_IN}/?key=${this.#key}` }
  }

  /** Has the stack frames in a text point at the sources. */
  inSourceTerms(text: string): string {
    if (!text.includes(this.#root)) return text
    let mapped = error('', text, '')
    for (const { build } of this.#assembled?.plugins.supervisor.runtime.instances ?? []) {
      const source = [...this.#sources].find(([, { id }]) => id === build.id)?.[0]
      if (source) mapped = inPluginTerms(mapped, { ...build, folder: relative('.', source) || '.' })
    }
    return mapped.message
  }

  async stop(): Promise<void> {
    await this.#building
    clearTimeout(this.#timer)
    for (const watcher of this.#watchers.values()) watcher.close()
    await this.#assembled?.host.stop()
    rmSync(this.#root, { recursive: true, force: true })
  }

  #rebuild(): Promise<void> {
    this.#building = this.#building.then(async () => {
      // A set goes on to what is added while it is walked, which is how the required plugins get their turn.
      for (const dir of this.#stale) if (this.#stale.delete(dir)) await this.#build(dir)
      this.#assembled?.shell.showBuildProblems([...this.#sources.values()].flatMap(({ problems }) => problems))
      const reset = this.#assembled ? await rescanWithFreshData(this.#assembled) : []
      for (const id of reset) this.#options.onBuilt(id, [DATA_RESET])
    })
    return this.#building
  }

  async #build(dir: string): Promise<void> {
    const started = performance.now()
    const source = this.#sources.get(dir) ?? { problems: [] }
    this.#sources.set(dir, source)
    this.#watch(dir, dir)
    const onInputs = (files: readonly string[]) => {
      const elsewhere = (file: string) =>
        ![realpathSync(dir), join(PACKAGE_ROOT, 'dist')].some((known) => isInside(known, file)) &&
        !/[\\/]node_modules[\\/]/.test(file)
      for (const file of files.filter(elsewhere)) this.#watch(dir, dirname(file), basename(file))
    }
    try {
      const { id, warnings } = await placePlugin(dir, this.#plugins, { browserMaps: true, onInputs })
      if (source.id && source.id !== id) rmSync(join(this.#plugins, source.id), { recursive: true, force: true })
      Object.assign(source, { id, problems: warnings })
      for (const [required, range] of Object.entries((await manifestIn(dir)).requires)) {
        const found =
          ![...this.#sources.values()].some((other) => other.id === required) && (await this.#find(required, range))
        if (found && !this.#sources.has(found)) this.#stale.add(found)
      }
    } catch (thrown) {
      const several = thrown instanceof MortiseError && thrown.problems.length > 0
      source.problems = several
        ? thrown.problems
        : [problemFromThrown(thrown, 'BUILD_FAILED', 'it was not built', 'Save again.')]
    }
    this.#options.onBuilt(source.id ?? relative('.', dir), source.problems, performance.now() - started)
  }

  /** A version in range if there is one, or else any, so that the host can say what is wrong with it. */
  async #find(id: string, range: string): Promise<string | undefined> {
    const folders = [...this.#options.with, dirname(resolve(this.#options.dir))]
    let any: string | undefined
    for (const dir of folders.flatMap((folder) => [folder, ...subfolders(folder)])) {
      const manifest = await manifestIn(dir).catch(() => undefined)
      if (manifest?.id === id && semver.satisfies(manifest.version, range)) return resolve(dir)
      if (manifest?.id === id) any ??= resolve(dir)
    }
    return any
  }

  /** Node's recursive watch would walk `node_modules` too. With `only`, it watches that one file. */
  #watch(source: string, dir: string, only?: string): void {
    const changed = (_kind: string, name: string | null) => {
      if (name && (isLitter(name) || /^(node_modules|dist)$|\.(zip|log)$/.test(name))) return
      if (name && only && name !== only) return
      this.#stale.add(source)
      clearTimeout(this.#timer)
      this.#timer = setTimeout(() => this.#rebuild(), SAVE_SETTLE_MS)
    }
    try {
      // Made anew each time, as the folder may have been replaced.
      const watcher = watch(dir, changed).on('error', () => {})
      const key = [source, dir, only].join('\0')
      this.#watchers.get(key)?.close()
      this.#watchers.set(key, watcher)
    } catch {
      return
    }
    if (only) return
    for (const inner of subfolders(dir)) if (!/[\\/](node_modules|dist)$/.test(inner)) this.#watch(source, inner)
  }

  #signInPlugin(password: string): PluginObject {
    return {
      manifest: { id: SIGN_IN, version: '1.0.0', name: 'Sign-in link', description: 'Part of mortise dev.' },
      activate: ({ http }) =>
        http((app) =>
          app.get<{ Querystring: { key?: string } }>(
            '/',
            { config: { access: 'public' } },
            async ({ query, ip }, reply) => {
              const { accounts, plugins } = this.#assembled as AssembledHost
              if (digestOf(String(query.key)) !== digestOf(this.#key))
                return reply.code(403).send('Use the link that "mortise dev" printed.')
              const { secret } = await accounts.sessions.signIn({ name: USER, password, address: ip })
              const id = this.#sources.get(resolve(this.#options.dir))?.id ?? ''
              const hasViews = plugins.supervisor.verdictOn(id)?.build.manifest?.ui
              return reply
                .header('set-cookie', sessionCookie(secret, accounts.sessions.lifetimeMs, undefined))
                .redirect(hasViews ? `/views/${id}` : '/')
            },
          ),
        ),
    }
  }
}

function subfolders(dir: string): string[] {
  try {
    return readdirSync(dir, { withFileTypes: true }).flatMap((entry) =>
      entry.isDirectory() && !isLitter(entry.name) ? join(dir, entry.name) : [],
    )
  } catch {
    return []
  }
}
