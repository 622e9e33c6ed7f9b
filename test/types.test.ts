import { join } from 'node:path'
import { expect, it } from 'vitest'
import { run } from './support/cli.ts'
import { ROOT } from './support/folders.ts'

it('gives authors the types that test/types expects', { timeout: 120_000 }, async () => {
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc')
  expect(await run(process.execPath, [tsc, '--project', join(ROOT, 'test/types')])).toMatchObject({
    stdout: '',
    status: 0,
  })
})
