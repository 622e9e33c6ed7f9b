import { readFileSync } from 'node:fs'
import { SourceMap } from 'node:module'
import { dirname, posix, relative, resolve, sep } from 'node:path'
import { pathToFileURL } from 'node:url'
import { type Build, snapshotOf } from '../builds/build.ts'
import type { Location, Problem } from '../problems/problem.ts'

/** Names files as the plugin's author knows them, not by their place in the store, and points at the first. */
export function inPluginTerms(problem: Problem, build: Build): Problem {
  const dir = snapshotOf(build)
  if (!dir) return problem
  const label = build.folder ?? build.id
  const roots = [pathToFileURL(dir).href, dir].map((root) => root.replace(/[.*+?^${}()|[\]\\]/g, '\\$&'))
  const frame = new RegExp(`(?:${roots.join('|')})[\\\\/]([^\\n:?)'"]+)(?:\\?[\\w-]+)?(?::(\\d+)(?::(\\d+))?)?`, 'g')
  const maps = new Map<string, SourceMap | undefined>()
  let first: Location | undefined

  const rename = (text: string) =>
    text.replace(frame, (_match, path: string, line?: string, column?: string) => {
      if (!line) return posix.join(label, path)
      const file = resolve(dir, path)
      if (!maps.has(file)) maps.set(file, readSourceMap(file))
      const origin = maps.get(file)?.findEntry(Number(line) - 1, Number(column ?? 1) - 1)
      const at =
        origin && 'originalSource' in origin
          ? {
              file: relative(dir, resolve(dirname(file), origin.originalSource)).replaceAll(sep, '/'),
              line: origin.originalLine + 1,
              column: origin.originalColumn + 1,
            }
          : { file: path, line: Number(line), ...(column && { column: Number(column) }) }
      first ??= { ...at, file: posix.join(label, at.file) }
      return [posix.join(label, at.file), at.line, at.column].filter(Boolean).join(':')
    })

  const stack = problem.stack && rename(problem.stack)
  return { ...first, ...problem, message: rename(problem.message), ...(stack && { stack }) }
}

function readSourceMap(file: string): SourceMap | undefined {
  try {
    return new SourceMap(JSON.parse(readFileSync(`${file}.map`, 'utf8')))
  } catch {
    return undefined
  }
}
