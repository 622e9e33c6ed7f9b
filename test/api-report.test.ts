import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { run } from './support/cli.ts'
import { ROOT, tempDir, writeFiles } from './support/folders.ts'

it('reports every entry of a package, and fails its check when anything that they reach has changed', async () => {
  const exports = {
    '.': './dist/index.js',
    './more': { types: './dist/more.d.ts' },
    './a.schema.json': './a.schema.json',
  }
  const hidden = (comment, type) => ({
    'dist/options.d.ts': `/** ${comment} */ export interface Options { port: ${type} }`,
  })
  const root = writeFiles(tempDir(), {
    'package.json': JSON.stringify({ name: 'sample', type: 'module', exports }),
    'dist/index.d.ts': `import type { Options } from './options.js'\nexport declare function start(options: Options): void`,
    'dist/more.d.ts': 'export declare const LIMIT = 3',
    'a.schema.json': '{ "properties": { "port": { "type": "integer", "description": "Prose." } } }',
    ...hidden('One.', 'number'),
  })
  const report = (...args) => run(process.execPath, [join(ROOT, 'scripts/api-report.mjs'), root, ...args])
  const written = () => readFileSync(join(root, 'docs/api-report.md'), 'utf8')

  await report()
  const first = written()
  for (const part of ['export function start(', '`sample/more`', 'export const LIMIT = 3', 'port {"type":"integer"}'])
    expect(first).toContain(part)
  writeFiles(root, hidden('Two.', 'number'))
  expect(await report('--check')).toMatchObject({ status: 0 })
  writeFiles(root, hidden('Two.', 'string'))
  expect(await report('--check')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/\+ +port: string.*is stale/s),
  })
  expect(written()).toBe(first)
})
