import { existsSync, mkdirSync, mkdtempSync, realpathSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { mkdir, readdir, rename, rm, symlink } from 'node:fs/promises'
import { dirname, join, relative } from 'node:path'
import { pathToFileURL } from 'node:url'
import pLimit from 'p-limit'
import { isPluginId } from '../manifest/names.ts'
import { isError, type Problem } from '../problems/problem.ts'
import type { Build } from './build.ts'
import { HASH_LENGTH, type HashedFile, hashOfBuild } from './build-hash.ts'
import { BLOCKING_DISK } from './disk.ts'
import { hashFile, hashOwnFile } from './file-hash.ts'
import type { FileSource } from './file-source.ts'
import { type Inspection, inspectFolder } from './inspect.ts'
import { surveyFolder } from './survey.ts'
import type { TrustedKeys } from './trusted-keys.ts'

const BUILD_PATH = new RegExp(`^[\\\\/]([a-z0-9-]+)[\\\\/]([0-9a-f]{${HASH_LENGTH}})[\\\\/]`)

/** What the loader makes from an ES module entry, and makes again if it is gone. */
const CONVERTED = /\.mortise\.cjs(\.map)?(\.draft)?$/

export interface AddOptions {
  unchanged(): Promise<boolean>
  /** Deletes whatever has been added to an earlier snapshot of the same build. */
  readonly exact: boolean
}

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
    source: FileSource,
    { files, links }: Inspection,
    { unchanged, exact }: AddOptions,
  ): Promise<string | undefined> {
    const draft = mkdtempSync(join(this.#scratch, 'copy-'))
    try {
      for (const directory of new Set([...files, ...links].map(({ path }) => dirname(path)))) {
        if (directory !== '.') await mkdir(join(draft, directory), { recursive: true })
      }
      const limit = pLimit(8)
      const copies = await Promise.allSettled(
        files.map((file) =>
          limit(async () => {
            await source.copy(file.path, join(draft, file.path))
            return { ...file, hash: await hashOwnFile(join(draft, file.path), file.size) }
          }),
        ),
      )
      if (!(await unchanged())) return undefined
      const hashed = copies.map((copy) => {
        if (copy.status === 'rejected') throw copy.reason
        return copy.value
      })
      for (const { path, target, outside } of links) {
        const link = join(draft, path)
        await symlink(outside ? target : relative(dirname(link), join(draft, target)) || '.', link)
      }
      const hash = hashOfBuild(hashed, links)
      await this.#install(draft, this.pathOf(id, hash), hashed)
      if (exact) await this.#deleteUnlisted(this.pathOf(id, hash), files, () => true)
      return hash
    } finally {
      if (existsSync(draft)) await rm(draft, { recursive: true, force: true })
    }
  }

  /** A snapshot that is already there may be running, so it is mended in place: a power cut can shorten files. */
  async #install(draft: string, target: string, files: readonly HashedFile[]): Promise<void> {
    mkdirSync(dirname(target), { recursive: true })
    // In one step, since two folders with the same contents are copied side by side.
    if (!existsSync(target)) return renameSync(draft, target)
    for (const { path, hash } of files) {
      if ((await hashFile(join(target, path)).catch(() => undefined)) === hash) continue
      await mkdir(dirname(join(target, path)), { recursive: true })
      await rename(join(draft, path), join(target, path))
    }
  }

  async #deleteUnlisted(dir: string, listed: Inspection['files'], doomed: (path: string) => boolean): Promise<void> {
    const keep = new Set(listed.map(({ path }) => path))
    const { files, links } = await surveyFolder(dir, dir)
    for (const { path } of [...links, ...files])
      if (!keep.has(path) && doomed(path)) await rm(join(dir, path), { force: true })
  }

  async #inspect(dir: string, folder: string, trust: TrustedKeys | undefined): Promise<Inspection> {
    const survey = await surveyFolder(dir, folder)
    if (!trust) return inspectFolder(survey, folder, true)
    // No signature covers converted code, so it is never taken from an earlier run.
    if (!survey.files.some(({ path }) => CONVERTED.test(path))) return inspectFolder(survey, folder, false, trust)
    await this.#deleteUnlisted(dir, (await inspectFolder(survey, folder, true)).files, (path) => CONVERTED.test(path))
    return inspectFolder(await surveyFolder(dir, folder), folder, false, trust)
  }

  /** Why a snapshot may not run. */
  async faultsIn(id: string, hash: string, folder: string, trust: TrustedKeys | undefined): Promise<Problem[]> {
    return (await this.#inspect(this.pathOf(id, hash), folder, trust)).problems.filter(isError)
  }

  /** Reads a kept build back, as if it were in `folder`. Gives nothing if the snapshot is gone, damaged or untrusted. */
  async open(id: string, hash: string, folder: string, trust?: TrustedKeys): Promise<Build | undefined> {
    const dir = this.pathOf(id, hash)
    const { manifest, problems, locations } = await this.#inspect(dir, folder, trust)
    if (manifest?.id !== id || problems.some(isError)) return undefined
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
    const hashes = (await BLOCKING_DISK.list(join(this.#root, id)).catch(() => [])).map(({ name }) => name)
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
