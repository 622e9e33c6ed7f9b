import { createHash } from 'node:crypto'
import { constants, existsSync, mkdirSync, realpathSync, rmSync, writeFileSync } from 'node:fs'
import { copyFile, mkdir, mkdtemp, readdir, rename, rm, stat, symlink } from 'node:fs/promises'
import { dirname, join, relative } from 'node:path'
import { pathToFileURL } from 'node:url'
import pLimit from 'p-limit'
import { isPluginId } from '../manifest/names.ts'
import type { Build } from './build.ts'
import { hashFile } from './file-hash.ts'
import { type Inspection, inspectFolder } from './inspect.ts'
import { surveyFolder } from './survey.ts'

const HASH_LENGTH = 20
const BUILD_PATH = new RegExp(`^[\\\\/]([a-z0-9-]+)[\\\\/]([0-9a-f]{${HASH_LENGTH}})[\\\\/]`)

/** Snapshots of plugins, at `<id>/<hash of the contents>`. Plugins run from here, never from the watched folder. */
export class BuildStore {
  readonly #root: string
  readonly #scratch: string

  constructor(root: string) {
    mkdirSync(root, { recursive: true })
    this.#root = realpathSync(root)
    this.#scratch = join(this.#root, '.scratch')
    rmSync(this.#scratch, { recursive: true, force: true })
    mkdirSync(this.#scratch)
    // Without this, a package.json above the data folder would decide whether a plugin's .js is an ES module.
    const boundary = join(this.#root, 'package.json')
    if (!existsSync(boundary)) writeFileSync(boundary, '{}\n')
  }

  pathOf(id: string, hash: string): string {
    return join(this.#root, id, hash)
  }

  has(id: string, hash: string): boolean {
    return existsSync(this.pathOf(id, hash))
  }

  /** Copies a build in and returns its hash, or nothing if the source was not `unchanged` throughout. */
  async add(
    id: string,
    source: string,
    { files, links }: Inspection,
    unchanged: () => Promise<boolean>,
  ): Promise<string | undefined> {
    const draft = await mkdtemp(join(this.#scratch, 'copy-'))
    try {
      for (const directory of new Set([...files, ...links].map(({ path }) => dirname(path)))) {
        await mkdir(join(draft, directory), { recursive: true })
      }
      const limit = pLimit(8)
      const copies = await Promise.allSettled(
        files.map(({ path, executable }) =>
          limit(async () => {
            await copyFile(join(source, path), join(draft, path), constants.COPYFILE_FICLONE)
            return `${path}\0${await hashFile(join(draft, path))} ${executable}`
          }),
        ),
      )
      if (!(await unchanged())) return undefined
      const lines = copies.map((copy) => {
        if (copy.status === 'rejected') throw copy.reason
        return copy.value
      })
      for (const { path, target, outside } of links) {
        const link = join(draft, path)
        await symlink(outside ? target : relative(dirname(link), join(draft, target)) || '.', link)
        lines.push(`${path}\0${target}`)
      }
      const hash = createHash('sha256').update(lines.sort().join('\n')).digest('hex').slice(0, HASH_LENGTH)
      await this.#install(draft, this.pathOf(id, hash), files)
      return hash
    } finally {
      await rm(draft, { recursive: true, force: true })
    }
  }

  /** A snapshot that is already there may be running, so it is mended in place: a power cut can shorten files. */
  async #install(draft: string, target: string, files: Inspection['files']): Promise<void> {
    await mkdir(dirname(target), { recursive: true })
    if (!existsSync(target)) return rename(draft, target)
    for (const { path, size } of files) {
      if ((await stat(join(target, path)).catch(() => undefined))?.size === size) continue
      await mkdir(dirname(join(target, path)), { recursive: true })
      await rename(join(draft, path), join(target, path))
    }
  }

  /** Reads a kept build back, as if it were in `folder`. Gives nothing if the snapshot is gone or damaged. */
  async open(id: string, hash: string, folder: string): Promise<Build | undefined> {
    const dir = this.pathOf(id, hash)
    const { manifest, problems, locations } = await inspectFolder(await surveyFolder(dir, folder), folder, true)
    if (!manifest || problems.some(({ severity }) => severity === 'error')) return undefined
    return {
      id,
      version: manifest.version,
      manifest,
      problems: [],
      locations,
      folder,
      hash,
      stamp: hash,
      code: { dir },
    }
  }

  async ids(): Promise<string[]> {
    return (await readdir(this.#root)).filter(isPluginId)
  }

  /** Deletes a plugin's snapshots, except those to `keep`. Must not run at the same time as `add`. */
  async collect(id: string, keep: (hash: string) => boolean): Promise<void> {
    const hashes = await readdir(join(this.#root, id)).catch(() => [])
    let left = hashes.length
    for (const hash of hashes) {
      if (keep(hash)) continue
      // Renamed first, so that a crash never leaves half a build under a whole build's name.
      const doomed = join(this.#scratch, `old-${id}-${hash}`)
      await rename(this.pathOf(id, hash), doomed)
      await rm(doomed, { recursive: true, force: true })
      left--
    }
    if (left === 0) await rm(join(this.#root, id), { recursive: true, force: true })
  }

  /** The builds that a stack trace passes through, innermost first. */
  buildsIn(stack: string): { id: string; hash: string }[] {
    const roots = [pathToFileURL(this.#root).href, this.#root]
    return stack.split('\n').flatMap((line) => {
      const root = roots.find((candidate) => line.includes(candidate))
      const [, id, hash] = (root && BUILD_PATH.exec(line.slice(line.indexOf(root) + root.length))) || []
      return id && hash ? [{ id, hash }] : []
    })
  }
}
