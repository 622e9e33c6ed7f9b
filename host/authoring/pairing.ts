import { readFile } from 'node:fs/promises'
import { join, relative } from 'node:path'
import { build, type Metafile } from 'esbuild'
import { didYouMean } from '../problems/nearest.ts'
import { error, type Location, type Problem } from '../problems/problem.ts'

/** The plugin's own source files among what went into a bundle. */
function ownFiles({ inputs }: Metafile): string[] {
  return Object.keys(inputs).filter((file) => /\.[cm]?[jt]sx?$/.test(file) && !/^\.\.|(^|\/)node_modules\//.test(file))
}

/**
 * Every exported `FooViewModel` needs a `FooView` among the ui module's exports, and the other way round,
 * unless an object in the code pairs them as `{ view: 'Name', viewModel: Other }`.
 */
export async function checkPairing(source: string, main: Metafile, ui: Metafile | undefined): Promise<Problem[]> {
  // Compiled one by one, which leaves each file's exports, and its code without types and comments.
  const { metafile, outputFiles } = await build({
    absWorkingDir: source,
    entryPoints: ownFiles(main).map((file, index) => ({ in: join(source, file), out: String(index) })),
    ...{ outdir: 'unwritten', write: false, metafile: true, format: 'esm', logLevel: 'silent', minifyWhitespace: true },
  })
  const exportsOf = (meta: Metafile | undefined) => Object.values(meta?.outputs ?? {}).flatMap(({ exports }) => exports)
  const code = outputFiles.map(({ text }) => text).join('\n')
  const explicit = [...code.matchAll(/[{,]view:"([\w$]+)"/g)].flatMap(({ 1: view = '', index }) => {
    const members = objectAround(code, index)
    return /[{,]viewModel\b/.test(members) ? [{ view, model: /[{,]viewModel:([\w$]+)/.exec(members)?.[1] }] : []
  })
  const drawn = exportsOf(ui)
  const models = new Set(
    [
      ...exportsOf(metafile),
      ...[...code.matchAll(/\bclass ([\w$]+)|viewModel:([\w$]+)/g)].flatMap((match) => match[1] ?? match[2] ?? []),
    ].filter((name) => /.ViewModel$/.test(name)),
  )
  const bases = new Set([...code.matchAll(/\bextends ([\w$]+)/g)].map(([, name]) => name))
  const unpaired = async (name: string, meta: Metafile, message: string, hint: string) =>
    error('VIEW_UNPAIRED', message, hint, await locate(source, ownFiles(meta), name))

  const problems: Promise<Problem>[] = []
  for (const { view } of explicit.filter((pair) => !drawn.includes(pair.view)))
    problems.push(
      unpaired(
        view,
        main,
        `the ui module exports no ${view}`,
        `${didYouMean(view, drawn)}Export it, or correct "view".`,
      ),
    )
  for (const model of models) {
    const view = model.slice(0, -'Model'.length)
    if (drawn.includes(view) || bases.has(model) || explicit.some((pair) => pair.model === model)) continue
    const hint = `${didYouMean(view, drawn)}Export ${view} from the ui module, or pair it yourself: { viewModel: ${model}, view: 'OtherView' }.`
    problems.push(unpaired(model, main, `${model} has no view`, hint))
  }
  for (const view of drawn.filter((name) => /.View$/.test(name))) {
    if (!ui || models.has(`${view}Model`) || explicit.some((pair) => pair.view === view)) continue
    const hint = `${didYouMean(`${view}Model`, models)}Add a ${view}Model, or pair it yourself: { viewModel: Other, view: '${view}' }.`
    problems.push(unpaired(view, ui, `${view} has no view-model`, hint))
  }
  return Promise.all(problems)
}

/** The text of the object literal that holds a position, without what is nested in it. */
function objectAround(code: string, position: number): string {
  const scan = (step: 1 | -1, from: number) => {
    let text = ''
    for (let at = from, depth = 0; depth >= 0 && code[at] !== undefined; at += step) {
      if (depth === 0) text = step > 0 ? text + code[at] : code[at] + text
      depth += step * (Number(code[at] === '{') - Number(code[at] === '}'))
    }
    return text
  }
  return scan(-1, position) + scan(1, position + 1)
}

async function locate(source: string, files: readonly string[], name: string): Promise<Location | undefined> {
  const texts = await Promise.all(files.map((file) => readFile(join(source, file), 'utf8')))
  for (const before of ['(?:class|function|const) ', '[\'"]']) {
    for (const [index, text] of texts.entries()) {
      const at = text.search(new RegExp(`(?<=${before})${name.replaceAll('$', '\\$')}\\b`))
      const lines = text.slice(0, at).split('\n')
      if (at >= 0)
        return {
          file: relative('.', join(source, files[index] ?? '')),
          line: lines.length,
          column: (lines.at(-1)?.length ?? 0) + 1,
        }
    }
  }
  return undefined
}
