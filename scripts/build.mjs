// Builds dist/: the host and SDK with tsc, the command and the shell with esbuild, and the JSON Schemas.
import { execFileSync } from 'node:child_process'
import { readdirSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
rmSync('dist', { recursive: true, force: true })
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
execFileSync(process.execPath, [tsc, '--project', 'tsconfig.build.json'], { stdio: 'inherit' })

await (await import('./build-command.mjs')).buildCommand('dist/command')
await (await import('./build-shell.mjs')).buildShell('dist/shell')

const { buildPlugin } = await import('../dist/host/authoring/build-plugin.js')
await Promise.all(
  readdirSync('host/builtin').map((name) =>
    buildPlugin(`host/builtin/${name}`, 'dist/builtin', { declarations: false }),
  ),
)

const { jsonSchemaOf } = await import('../dist/host/documents/json-schema.js')
const { manifestSchema } = await import('../dist/host/manifest/schema.js')
const { configSchema } = await import('../dist/host/config/config-file.js')
for (const [name, schema] of Object.entries({ plugin: manifestSchema, config: configSchema })) {
  writeFileSync(`dist/${name}.schema.json`, `${JSON.stringify(jsonSchemaOf(schema), null, 2)}\n`)
}
