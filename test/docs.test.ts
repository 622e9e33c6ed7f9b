import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, it } from 'vitest'
import { readConfig } from '../dist/host/config/config-file.js'
import { readManifest } from '../dist/host/manifest/read-manifest.js'
import * as sdk from '../plugin-sdk/index.ts'
import { run } from './support/cli.ts'
import { ROOT, tempDir, writeFiles } from './support/folders.ts'
import { createWorld } from './support/world.ts'

const read = (path) => readFileSync(join(ROOT, path), 'utf8')
// The report is generated.
const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md') && name !== 'api-report.md')
    .map((name) => `docs/${name}`),
]
const blocksOf = (page, ...languages) =>
  [...read(page).matchAll(/^```(\w*)\n([\s\S]*?)^```/gm)]
    .filter(([, language]) => languages.includes(language))
    .map(([, , code]) => code)

/** A block may leave out `ctx`, its imports from the SDK and zod, and what an earlier block on its page exported. */
function modulesOf(page) {
  const known = new Map([
    ...Object.keys(sdk).map((name) => [name, `import { ${name} } from 'mortise/plugin-sdk'`]),
    ['z', `import * as z from 'zod/mini'`],
  ])
  known.set('ctx', `declare const ctx: import('mortise/plugin-sdk').PluginContext`)
  return blocksOf(page, 'ts', 'tsx').map((code, index) => {
    const file = /^\/\/ src\/([\w-]+\.tsx?)/.exec(code)?.[1] ?? `block-${index}.ts`
    const declares = (name) =>
      new RegExp(`^(import [^']*|(export )?(const|class|function|interface) )\\b${name}\\b`, 'm').test(code)
    const prelude = [...known]
      .filter(([name]) => new RegExp(`\\b${name}\\b`).test(code) && !declares(name))
      .map(([, line]) => line)
    for (const [, kind, name] of code.matchAll(/^export (const|class|interface) (\w+)/gm))
      known.set(name, `import ${kind === 'interface' ? 'type ' : ''}{ ${name} } from './${file}'`)
    return [`${page}/${file}`, `${code}\n${prelude.join('\n')}\nexport {}`]
  })
}

it('has only TypeScript that compiles against the built package', { timeout: 180_000 }, async () => {
  const modules = PAGES.flatMap(modulesOf)
  const { compilerOptions } = JSON.parse(read('templates/plugin/tsconfig.json'))
  const { exports } = JSON.parse(read('package.json'))
  const paths = Object.fromEntries(
    Object.entries(exports).map(([name, file]) => [
      name.replace('.', 'mortise'),
      [join(ROOT, file.replace(/\.js$/, '.d.ts'))],
    ]),
  )
  paths['customers-api'] = [join(ROOT, 'plugins/customers/src/api.ts')]
  const dir = writeFiles(tempDir(), {
    ...Object.fromEntries(modules),
    'package.json': '{ "type": "module" }',
    'tsconfig.json': JSON.stringify({ compilerOptions: { ...compilerOptions, paths } }),
  })
  symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'))
  expect(modules.length).toBeGreaterThan(15)
  expect(await run(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc')], { cwd: dir })).toMatchObject({
    stdout: '',
    status: 0,
  })
})

it("runs the README's plugin", async () => {
  const world = createWorld()
  writeFiles(join(world.plugins, 'hello'), {
    'plugin.json': blocksOf('README.md', 'json')[0],
    'index.cjs': blocksOf('README.md', 'js')[0],
  })
  await world.start()
  expect(await world.text('/plugins/hello/')).toBe('Hello from 1.0.0')
})

it('shows only JSON that is a valid part of a manifest or a config file, or an answer', () => {
  const base = { id: 'customers', version: '1.0.0', main: 'index.cjs', engines: { mortise: '*' } }
  for (const code of PAGES.flatMap((page) => blocksOf(page, 'json'))) {
    const value = JSON.parse(code)
    if ('problems' in value) continue
    const problems = [
      readManifest(Buffer.from(JSON.stringify({ ...base, ...value })), 'plugin.json'),
      readConfig(Buffer.from(code), 'config'),
    ].map((reading) => reading.problems)
    expect(problems, code).toContainEqual([])
  }
})

it('links only to pages and headings that exist, and lists every page in the README', () => {
  const anchorsOf = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page
      return existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor)) ? [] : `${page} ${link}`
    }),
  )
  expect([broken, PAGES.slice(1).filter((page) => !read('README.md').includes(`(${page})`))]).toEqual([[], []])
})

it('has only whole tables: a heading, its rule, and rows of the same width', () => {
  const tables = PAGES.flatMap((page) => read(page).match(/(^\|.*\n)+/gm) ?? [])
  const broken = tables.filter((table) => {
    const rows = table.trimEnd().split('\n')
    return !/^[ |:-]+$/.test(rows[1] ?? '') || new Set(rows.map((row) => row.split(/(?<!\\)\|/).length)).size > 1
  })
  expect(tables.length).toBeGreaterThan(20)
  expect(broken).toEqual([])
})

it('lists every error code, and no other', () => {
  const source = readdirSync(join(ROOT, 'host'), { recursive: true })
    .filter((file) => /\.tsx?$/.test(file))
    .map((file) => read(`host/${file}`))
    .join('\n')
  const foreign = /^(SQLITE_(?!UNAVAILABLE)|ERR_|MODULE_NOT_FOUND|MORTISE_|NODE_(ENV|OPTIONS))/
  const used = new Set(
    [...source.matchAll(/'([A-Z]+(?:_[A-Z]+)+|USAGE|LEAK|FORBIDDEN)'/g)]
      .map(([, code]) => code)
      .filter((code) => !foreign.test(code)),
  )
  for (const [, suffix] of source.matchAll(/kind\.code\}(_[A-Z_]+)/g))
    for (const kind of ['MANIFEST', 'CONFIG']) used.add(kind + suffix)
  expect([...read('docs/errors.md').matchAll(/`([A-Z_]+)`/g)].map(([, code]) => code).sort()).toEqual([...used].sort())
})
