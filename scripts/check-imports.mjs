// Checks the direction of imports, type imports included. Usage: node scripts/check-imports.mjs [root]
import { readdirSync, readFileSync } from 'node:fs'
import { join, posix } from 'node:path'
import ts from 'typescript'

const root = process.argv[2] ?? '.'
const files = ['plugin-sdk', 'host', 'plugins'].flatMap((top) =>
  readdirSync(join(root, top), { recursive: true })
    .map((file) => `${top}/${file.replaceAll('\\', '/')}`)
    .filter((file) => /\.tsx?$/.test(file) && !file.includes('/node_modules/')),
)

const PURE = /^host\/(manifest|resolver|documents|problems)\//
const pluginOf = (file) => /^(plugins|host\/builtin)\/[^/]+\//.exec(file)?.[0]

/** The rule that an import breaks, if any. `target` is set for a relative import. */
function ruleBroken(file, specifier, target) {
  const ownPackage = specifier === 'mortise' || specifier.startsWith('mortise/')
  if (file.startsWith('plugin-sdk/') && (ownPackage || (target && !target.startsWith('plugin-sdk/')))) {
    return 'the SDK imports nothing from the host'
  }
  const plugin = pluginOf(file)
  if (plugin) {
    const allowed = target
      ? target.startsWith(plugin) || /^plugins\/[^/]+\/src\/api\.ts$/.test(target)
      : !ownPackage ||
        specifier.startsWith('mortise/plugin-sdk') ||
        specifier === 'mortise/client' ||
        (specifier === 'mortise/testing' && !file.includes('/src/'))
    if (!allowed) return "a plugin imports only the SDK and other plugins' src/api.ts"
  } else if (target && pluginOf(target)) return 'the host imports no plugin'
  if (PURE.test(file) && (target ? !PURE.test(target) : /^node:(fs|http|net|child_process)/.test(specifier))) {
    return 'manifests and the resolver are pure'
  }
}

const faults = []
const graph = new Map()
for (const file of files) {
  graph.set(file, [])
  for (const { fileName: specifier } of ts.preProcessFile(readFileSync(join(root, file), 'utf8')).importedFiles) {
    const target = specifier.startsWith('.') ? posix.join(posix.dirname(file), specifier) : undefined
    const rule = ruleBroken(file, specifier, target)
    if (rule) faults.push(`${file} imports ${specifier}, but ${rule}`)
    if (target) graph.get(file).push(target)
  }
}

const finished = new Set()
function visit(file, trail) {
  if (trail.includes(file)) faults.push(`import cycle: ${[...trail.slice(trail.indexOf(file)), file].join(' -> ')}`)
  else if (!finished.has(file)) {
    for (const target of graph.get(file) ?? []) visit(target, [...trail, file])
    finished.add(file)
  }
}
for (const file of files) visit(file, [])

console.log(faults.join('\n') || `Imports run the right way in ${files.length} files.`)
process.exitCode = faults.length > 0 ? 1 : 0
