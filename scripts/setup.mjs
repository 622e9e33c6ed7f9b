// Installs the dependencies if they are missing or out of date, and builds.
import { spawnSync } from 'node:child_process'
import { statSync } from 'node:fs'

const changedAt = (file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0
const installed = changedAt('node_modules/.package-lock.json') >= changedAt('package-lock.json') - 5000

// Installing runs the "prepare" script, which builds.
const { status } = installed
  ? spawnSync(process.execPath, ['scripts/build.mjs'], { stdio: 'inherit' })
  : spawnSync('npm ci --include=dev', { stdio: 'inherit', shell: true })
process.exit(status ?? 1)
