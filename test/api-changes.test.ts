import { mkdtempSync, realpathSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, it } from 'vitest'
import { buildPlugin } from '../dist/host/authoring/build-plugin.js'
import { diffBuilds } from '../dist/host/compatibility/diff-builds.js'
import { API_CHANGES } from './support/api-changes.ts'
import { compile, install } from './support/compiler.ts'
import { manifestOf, writeFiles } from './support/folders.ts'

// Each row is a namespace in one plugin, so that two builds, one diff and two compilations serve the whole table.
const root = realpathSync(mkdtempSync(join(tmpdir(), 'mortise-test-')))
const consumerOf = (side, key, use) => join(root, side, `consumers/${key}-${use}.mts`)
let changes
let errorsIn

beforeAll(async () => {
  const consumers = []
  for (const side of ['old', 'next']) {
    const source = writeFiles(join(root, side, 'source'), {
      'plugin.json': manifestOf('table', { main: 'src/index.ts' }),
      'src/index.ts': `import * as api from './api.ts'
        export function activate(ctx) {
          for (const { T } of Object.values(api)) if (T?.id.endsWith('.inbox')) ctx.events.on(T, () => {})
          for (const { T } of Object.values(api)) if (T?.id.endsWith('.answered')) ctx.events.respond(T, () => ({}))
        }`,
      'src/api.ts': API_CHANGES.map(({ key }) => `export * as ${key} from './${key}.ts'`).join('\n'),
      ...Object.fromEntries(API_CHANGES.map((row) => [`src/${row.key}.ts`, row[side]])),
    })
    await buildPlugin(source, join(root, side))
    for (const row of API_CHANGES)
      for (const use of ['uses', 'gains'].filter((each) => row[each])) {
        consumers.push(consumerOf(side, row.key, use))
        writeFiles('', {
          [consumers.at(-1)]: `import type { PluginContext } from 'mortise/plugin-sdk'
            import type { z } from 'zod'
            import { ${row.key} as api } from '../table/api/index.js'
            export async function activate(ctx: PluginContext) { ${row[use]} }`,
        })
      }
  }
  ;({ changes } = await diffBuilds(join(root, 'old/table'), join(root, 'next/table')))
  install(root, 'mortise', 'zod', 'kysely')
  // One program for each side, since what a build adds to KnownEvents holds for a whole program.
  const [old, next] = ['old', 'next'].map((side) =>
    compile(consumers.filter((file) => file.startsWith(join(root, side)))),
  )
  errorsIn = (file) => (file.startsWith(join(root, 'old')) ? old(file) : next(file))
}, 180_000)
afterAll(() => rmSync(root, { recursive: true, force: true }))

it.each(API_CHANGES)('takes $name for $level, as the compiler does', ({ level, key, gains }) => {
  expect(errorsIn(consumerOf('old', key, 'uses'))).toEqual([])
  const errors = errorsIn(consumerOf('next', key, 'uses'))
  expect(errors.length > 0, errors.join('\n')).toBe(level === 'major')
  if (level === 'minor') {
    expect(gains).toBeDefined()
    expect(errorsIn(consumerOf('old', key, 'gains'))).not.toEqual([])
    expect(errorsIn(consumerOf('next', key, 'gains'))).toEqual([])
  }
  const found = changes.filter(({ subject }) => subject.startsWith(`${key}.`))
  expect(found[0]?.level ?? 'none', JSON.stringify(found, null, 2)).toBe(level)
})
