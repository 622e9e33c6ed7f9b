// Writes docs/api-report.md from the built package. Usage: node scripts/api-report.mjs [--check] [root]
import { existsSync, mkdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import ts from 'typescript'

const REPORT = 'docs/api-report.md'
const { values, positionals } = parseArgs({ options: { check: { type: 'boolean' } }, allowPositionals: true })
const root = realpathSync(positionals[0] ?? fileURLToPath(new URL('..', import.meta.url)))
const read = (file) => readFileSync(file, 'utf8').replaceAll('\r\n', '\n')
const { name, exports } = JSON.parse(read(join(root, 'package.json')))

/** The file behind an entry, through any conditions. For code, that is its declarations. */
function fileOf(target) {
  if (typeof target !== 'string') return fileOf(target.types ?? target.import ?? target.default)
  return join(root, target.replace(/\.([cm]?)js$/, '.d.$1ts'))
}

const entries = Object.entries(exports)
  .map(([path, target]) => ({ specifier: name + path.slice(1), file: fileOf(target) }))
  .sort((a, b) => compare(a.specifier, b.specifier))
const unbuilt = entries.find(({ file }) => !existsSync(file))
if (unbuilt) {
  console.error(`${relative(root, unbuilt.file)} is missing. Run "npm run build" first.`)
  process.exit(2)
}

const modules = entries.filter(({ file }) => file.endsWith('ts'))
const program = ts.createProgram(
  modules.map(({ file }) => file),
  { module: ts.ModuleKind.NodeNext, strict: true, types: [], noLib: true },
)
const checker = program.getTypeChecker()
const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed })
const isOurs = (node) => !/^\.\.|node_modules/.test(relative(root, node.getSourceFile().fileName))
const resolved = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)
const exportsOf = (file) => checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
const exported = new Set(modules.flatMap(({ file }) => exportsOf(file).map(resolved)))

function compare(a, b) {
  return a < b ? -1 : Number(a > b)
}

function print(node) {
  const statement = ts.isVariableDeclaration(node) ? node.parent.parent : node
  return printer
    .printNode(ts.EmitHint.Unspecified, statement, node.getSourceFile())
    .replace(/^(export )?(declare (?!module|global))?/, '')
    .replace(/^\s*(#private|private .*);\n/gm, '')
    .replace(/import\(["']\.[^"']*["']\)\./g, '')
}

const packageOf = (node) => /.*node_modules\/((@[^/]+\/)?[^/]+)/.exec(node.getSourceFile().fileName)?.[1]

/** An entry's exports, then what they mention without anything exporting it, which is just as public. */
function describeModule(file) {
  const blocks = []
  const mentioned = new Set()
  const foreign = new Set()
  const follow = (node) => {
    const named = ts.isIdentifier(node) && checker.getSymbolAtLocation(node)
    const symbol = named && resolved(named)
    const declaration = symbol?.declarations?.[0]
    if (declaration && !isOurs(declaration) && named.flags & ts.SymbolFlags.Alias)
      foreign.add(`// ${node.text} is from ${packageOf(declaration)}`)
    const statement = declaration && ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration
    if (statement?.parent && ts.isSourceFile(statement.parent) && isOurs(statement) && !exported.has(symbol))
      mentioned.add(symbol)
    node.forEachChild(follow)
  }
  const describe = (symbol) => {
    const declarations = symbol.declarations.filter(isOurs)
    for (const declaration of declarations) follow(declaration)
    return declarations.map(print)
  }

  for (const alias of exportsOf(file).sort((a, b) => compare(a.name, b.name))) {
    const symbol = resolved(alias)
    const typeOnly =
      symbol.flags & ts.SymbolFlags.Value && alias.declarations.some(ts.isTypeOnlyImportOrExportDeclaration)
    const keyword = typeOnly ? 'export type' : 'export'
    if (!symbol.declarations?.some(isOurs))
      blocks.push(
        `${keyword} { ${alias.name} } from '${symbol.declarations ? packageOf(symbol.declarations[0]) : '?'}';`,
      )
    else if (alias.name === symbol.name && !typeOnly) blocks.push(...describe(symbol).map((text) => `export ${text}`))
    else blocks.push(...describe(symbol), `${keyword} { ${symbol.name} as ${alias.name} };`)
  }
  const sources = new Set(exportsOf(file).flatMap((alias) => resolved(alias).declarations?.[0].getSourceFile() ?? []))
  const augmentations = [...sources]
    .filter(isOurs)
    .flatMap(({ statements }) =>
      statements.filter(
        (node) => ts.isModuleDeclaration(node) && (ts.isStringLiteral(node.name) || node.name.text === 'global'),
      ),
    )
  for (const node of augmentations) follow(node.body)
  // A Set's iterator also visits what is added on the way.
  const hidden = []
  for (const symbol of mentioned) hidden.push(...describe(symbol))
  const heading = hidden.length > 0 ? ['// Not exported, but part of the types above:'] : []
  return [[...foreign].sort().join('\n'), ...blocks, ...augmentations.map(print).sort(), ...heading, ...hidden.sort()]
    .filter(Boolean)
    .join('\n\n')
}

/** One line for each rule of a JSON Schema, without its prose. */
function describeSchema(schema, path = '') {
  if (typeof schema !== 'object') return [`${path} ${schema}`]
  const { properties = {}, description: _d, examples: _e, title: _t, $schema: _s, ...rules } = schema
  const prose = (key, value) => (['description', 'examples'].includes(key) && !value?.type ? undefined : value)
  return [
    `${path || '(top)'} ${JSON.stringify(rules, prose)}`,
    ...Object.keys(properties)
      .sort()
      .flatMap((key) => describeSchema(properties[key], path ? `${path}.${key}` : key)),
  ]
}

/** Code is fenced as text, or the formatter would rewrite it and the report would always be stale. */
function section({ specifier, file }) {
  const body = file.endsWith('ts')
    ? `\`\`\`text\n${describeModule(file)}\n\`\`\``
    : file.endsWith('.schema.json')
      ? `\`\`\`text\n${describeSchema(JSON.parse(read(file))).join('\n')}\n\`\`\``
      : 'The file as it is.'
  return `## \`${specifier}\`\n\n${body}\n`
}

const report = [
  '# API report\n',
  'Everything that the package exports. `node scripts/api-report.mjs` writes this page from the build.',
  'See [compatibility](compatibility.md#mortise-itself) for what a change to it means.\n',
  ...entries.map(section),
].join('\n')

const file = join(root, REPORT)
if (!values.check) {
  mkdirSync(dirname(file), { recursive: true })
  writeFileSync(file, report)
  console.log(`Wrote ${REPORT}.`)
} else if (existsSync(file) && read(file) === report) console.log(`${REPORT} is up to date.`)
else {
  const [before, after] = [existsSync(file) ? read(file) : '', report].map((text) => text.split('\n'))
  const only = (lines, others, mark) => lines.filter((line) => !others.includes(line)).map((line) => `${mark} ${line}`)
  console.error([...only(before, after, '-'), ...only(after, before, '+')].slice(0, 40).join('\n'))
  console.error(`${REPORT} is stale. If the change is meant, run "node scripts/api-report.mjs" and commit the result.`)
  process.exitCode = 1
}
