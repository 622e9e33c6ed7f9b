import { cp, realpath, stat } from 'node:fs/promises'
import { join, relative } from 'node:path'
import { isLitter } from '../builds/litter.ts'
import { isInside, PLUGIN_BYTE_LIMIT, PLUGIN_FILE_LIMIT } from '../builds/survey.ts'
import { isPackageName } from '../manifest/names.ts'
import { error, type Location, type Problem } from '../problems/problem.ts'
import { describeThrown } from '../problems/thrown.ts'
import { findPackage, type PackageJson, readPackage } from './packages.ts'

/** A package's place in the build. The root stands for the plugin itself. */
interface Placed {
  readonly name: string
  readonly from: string
  readonly to: string
  readonly parent?: Placed
  readonly children: Map<string, Placed>
}

/** Installed packages, which are placed on their own, and what node-gyp leaves behind when it compiles. */
const LEFT_OUT = /^(node_modules|build[\\/](Release|Debug)[\\/](obj|obj\.target|\.deps))$/
const DEEPEST = 16

/** Copies packages that cannot be bundled, and all that they depend on, into the build's `node_modules`. */
export async function shipExternalPackages(
  source: string,
  names: readonly string[],
  out: string,
  at?: Location,
): Promise<Problem[]> {
  const root: Placed = { name: '"external"', from: source, to: out, children: new Map() }
  const queue = [root]
  const problems: Problem[] = []
  const refuse = (code: string, message: string, hint: string) => problems.push(error(code, message, hint, at))
  const reinstall = "Run npm install in the plugin's folder."

  // Breadth first, so that nothing placed later hides a package from one that has already found it.
  for (const user of queue) {
    let needs: Map<string, boolean>
    try {
      needs = user === root ? new Map(names.map((name) => [name, true])) : needsOf(readPackage(user.from))
    } catch (thrown) {
      refuse('EXTERNAL_MISSING', `the package.json of ${user.name} is damaged: ${describeThrown(thrown)}`, reinstall)
      continue
    }
    for (const [name, required] of needs) {
      const from = isPackageName(name) ? findPackage(name, user.from) : undefined
      if (!from) {
        if (required) refuse('EXTERNAL_MISSING', `${user.name} needs ${name}, which is not installed`, reinstall)
        continue
      }
      const visible = lineOf(user).flatMap(({ children }) => children.get(name) ?? [])[0]
      if (visible?.from === from) continue
      const parent = visible ? user : root
      if (lineOf(parent).length > DEEPEST) {
        refuse('EXTERNAL_MISSING', `versions of ${name} depend on each other without end`, 'Run npm dedupe.')
        return problems
      }
      const placed = { name, from, to: join(parent.to, 'node_modules', name), parent, children: new Map() }
      parent.children.set(name, placed)
      queue.push(placed)
    }
  }
  if (problems.length > 0) return problems

  let [files, bytes] = [0, 0]
  const fits = () => files <= PLUGIN_FILE_LIMIT && bytes <= PLUGIN_BYTE_LIMIT
  for (const { from, to } of queue.slice(1)) {
    const filter = async (path: string) => {
      const inner = relative(from, path)
      if (!fits() || LEFT_OUT.test(inner) || inner.split(/[\\/]/).some(isLitter)) return false
      const stats = await stat(path).catch(() => undefined)
      if (!stats?.isFile()) return stats?.isDirectory() === true && !(await leadsBack(path, out))
      files++
      bytes += stats.size
      return fits()
    }
    await cp(from, to, { recursive: true, dereference: true, filter })
  }
  if (!fits()) {
    const limit = `${PLUGIN_FILE_LIMIT.toLocaleString('en')} files or ${PLUGIN_BYTE_LIMIT / 1024 / 1024} MB`
    refuse('PLUGIN_TOO_LARGE', `the external packages are over ${limit}`, 'List only what cannot be bundled.')
  }
  return problems
}

/** Whether each package that this one may load has to be there. */
function needsOf({ dependencies, optionalDependencies, peerDependencies }: PackageJson): Map<string, boolean> {
  const entries = (group: object | undefined, required: boolean) =>
    Object.keys(group ?? {}).map((name) => [name, required] as const)
  return new Map([
    ...entries(peerDependencies, false),
    ...entries(dependencies, true),
    ...entries(optionalDependencies, false),
  ])
}

function lineOf(placed: Placed): Placed[] {
  return placed.parent ? [placed, ...lineOf(placed.parent)] : [placed]
}

/** A link to a folder above it, or the build itself, would be copied for ever. */
async function leadsBack(folder: string, out: string): Promise<boolean> {
  const real = await realpath(folder)
  return isInside(out, real) || isInside(real, await realpath(join(folder, '..')))
}
