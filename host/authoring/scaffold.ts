import { execFile } from 'node:child_process'
import { statSync } from 'node:fs'
import { cp, mkdir, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { basename, dirname, join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { isLitter } from '../builds/litter.ts'
import { isPluginId } from '../manifest/names.ts'
import { HOST_VERSION, PACKAGE_ROOT } from '../package-info.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'

const TEMPLATE = join(PACKAGE_ROOT, 'templates', 'plugin')
const TARBALL = `vendor/mortise-${HOST_VERSION}.tgz`

/** Writes a new plugin, named for its folder, which must be empty or absent. Gives its id. */
export async function scaffold(dir: string): Promise<string> {
  const id = idFor(basename(resolve(dir)))
  try {
    const present = await readdir(dir).catch((thrown) => (codeOf(thrown) === 'ENOENT' ? [] : Promise.reject(thrown)))
    if (present.some((name) => !isLitter(name)))
      throw new MortiseError(
        'FOLDER_NOT_EMPTY',
        `${dir} is not empty, so nothing was written`,
        'Name a new or empty folder.',
      )
    for (const [path, contents] of [...(await filesFor(id)), [TARBALL, await packHost()] as const]) {
      await mkdir(dirname(join(dir, path)), { recursive: true })
      await writeFile(join(dir, path), contents, { flag: 'wx' })
    }
    return id
  } catch (cause) {
    if (cause instanceof MortiseError) throw cause
    throw new MortiseError(
      'NEW_FAILED',
      `the plugin cannot be written to ${dir} (${describeThrown(cause)})`,
      'Check the folder, and that npm is installed.',
      { cause },
    )
  }
}

function idFor(folder: string): string {
  const words = folder
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .replace(/([a-z])([A-Z])/g, '$1-$2')
    .toLowerCase()
    .match(/[a-z0-9]+/g)
  const id = words?.join('-')
  if (isPluginId(id)) return id
  throw new MortiseError(
    'USAGE',
    `no plugin id can be made from the folder name "${folder}"`,
    'Use up to 64 letters, digits and hyphens, and not "host".',
  )
}

async function filesFor(id: string): Promise<(readonly [path: string, text: string])[]> {
  const name = id.charAt(0).toUpperCase() + id.slice(1).replaceAll('-', ' ')
  const paths = (await readdir(TEMPLATE, { recursive: true })).filter((path) => statSync(join(TEMPLATE, path)).isFile())
  const files = paths.map(async (path) => {
    const text = await readFile(join(TEMPLATE, path), 'utf8')
    // npm leaves a .gitignore out of a package, so names that begin with a dot are kept without it.
    return [path.replace(/^git/, '.git'), text.replaceAll('plugin-id', id).replaceAll('Plugin name', name)] as const
  })
  return [...(await Promise.all(files)), ['package.json', await packageFor(id)]]
}

async function ownPackage(): Promise<Record<string, Record<string, string>>> {
  return JSON.parse(await readFile(join(PACKAGE_ROOT, 'package.json'), 'utf8'))
}

/** The versions are Mortise's own, so that the plugin's types and the host's are the same ones. */
async function packageFor(id: string): Promise<string> {
  const { dependencies, devDependencies, allowScripts } = await ownPackage()
  const tools = ['@types/node', 'preact', 'typescript', 'vitest', 'zod'].map((name) => [
    name,
    dependencies?.[name] ?? devDependencies?.[name],
  ])
  const scripts = {
    dev: 'mortise dev',
    build: 'mortise build . --out dist',
    test: 'tsc && vitest run',
    pack: 'mortise pack',
  }
  const all = { mortise: `file:${TARBALL}`, ...Object.fromEntries(tools) }
  return `${JSON.stringify({ name: `${id}-plugin`, private: true, type: 'module', scripts, devDependencies: all, allowScripts }, null, 2)}\n`
}

/** Mortise is on no registry, so the plugin carries the very one that made it, to CI and to other machines. */
async function packHost(): Promise<Buffer> {
  const draft = await mkdtemp(join(tmpdir(), 'mortise-new-'))
  try {
    // Without its scripts, which would try to build it again.
    const { scripts: _scripts, ...manifest } = await ownPackage()
    await writeFile(join(draft, 'package.json'), JSON.stringify(manifest, null, 2))
    for (const name of [...Object.values(manifest.files ?? {}), 'LICENSE', 'README.md'])
      await cp(join(PACKAGE_ROOT, name), join(draft, name), { recursive: true })
    await promisify(execFile)('npm', ['pack', '--silent', '--no-update-notifier'], {
      cwd: draft,
      shell: process.platform === 'win32',
    })
    return await readFile(join(draft, basename(TARBALL)))
  } finally {
    await rm(draft, { recursive: true, force: true })
  }
}
