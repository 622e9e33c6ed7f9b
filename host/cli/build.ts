import { buildPlugin } from '../authoring/build-plugin.ts'
import { formatProblem, printable } from './report.ts'

export async function build(dir: string, flags: { out: string }): Promise<number> {
  const { id, version, path, warnings } = await buildPlugin(dir, flags.out)
  for (const warning of warnings) console.error(`${formatProblem(`${id} has a warning`, warning)}\n`)
  console.log(printable(`Built ${id} ${version} into ${path}`))
  return 0
}
