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

/** The flow, first to last. Code may use what comes before it or beside it; of what comes after, only the types. */
const FLOW = [
  'problems documents manifest resolver messages package-info.ts',
  'builds config',
  'runtime',
  'services extensions events http views storage settings accounts',
  'operations uploads',
  'isolation cluster host-data.ts',
  'api shell',
  'create-host.ts host-plugins.ts host-routes.ts host-server.ts host.ts index.ts process-faults.ts',
  'authoring testing checks shipping compatibility cli builtin',
].map((stage) => stage.split(' '))
const stageOf = (file) => FLOW.findIndex((names) => names.includes(file.split('/')[1]))

function flowBroken(file, target) {
  if (!file.startsWith('host/') || !target?.startsWith('host/')) return undefined
  if (stageOf(file) < 0) return 'its folder has no place in the flow'
  return stageOf(target) > stageOf(file) ? 'that comes later in the flow' : undefined
}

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
  const text = readFileSync(join(root, file), 'utf8')
  for (const { fileName: specifier, pos } of ts.preProcessFile(text).importedFiles) {
    const typesOnly = /\b(import|export) type [^']*$/.test(text.slice(0, pos))
    const target = specifier.startsWith('.') ? posix.join(posix.dirname(file), specifier) : undefined
    const rule = ruleBroken(file, specifier, target) ?? (typesOnly ? undefined : flowBroken(file, target))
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
