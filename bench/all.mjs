// Runs every benchmark, or those named, each in a process of its own. Exits 1 if any misses a target.
import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'

const ALL = ['calls', 'network', 'restart', 'scale', 'shell', 'time-to-live', 'reload-memory']

for (const name of process.argv.length > 2 ? process.argv.slice(2) : ALL) {
  console.log(`\n## ${name}\n`)
  const script = fileURLToPath(new URL(`${name}.mjs`, import.meta.url))
  if (spawnSync(process.execPath, ['--expose-gc', script], { stdio: 'inherit' }).status !== 0) process.exitCode = 1
}
