// Builds every example in plugins/ into run/plugins.
import { readdirSync } from 'node:fs'
import { buildPlugin } from '../dist/host/authoring/build-plugin.js'

const examples = readdirSync('plugins', { withFileTypes: true }).filter((entry) => entry.isDirectory())
await Promise.all(examples.map(({ name }) => buildPlugin(`plugins/${name}`, 'run/plugins', { declarations: false })))
