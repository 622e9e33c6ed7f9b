import { cpSync, existsSync, mkdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { CLI, run, serve } from './support/cli.ts'
import { folders, ROOT, writeFiles } from './support/folders.ts'
import { AS_ADMIN } from './support/world.ts'

const MINUTES = 60_000

async function succeed(program, args, options) {
  const { status, stdout, stderr } = await run(program, args, options)
  expect(status, `${program} ${args.join(' ')}\n${stdout}\n${stderr}`).toBe(0)
  return stdout
}

/** Offers this checkout's SQLite addon to the installer as a prebuilt one, which saves compiling it each time. */
async function prebuiltSqlite(dir) {
  const addon = join(ROOT, 'node_modules/better-sqlite3')
  const { version } = JSON.parse(readFileSync(join(addon, 'package.json'), 'utf8'))
  const name = `better-sqlite3-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}.tar.gz`
  await succeed('tar', ['-czf', join(dir, name), '-C', addon, 'build/Release/better_sqlite3.node'])
  return { npm_config_better_sqlite3_local_prebuilds: dir }
}

/** A repository with what git tracks here, and nothing that is built or installed. */
async function repository(dir) {
  const files = await succeed('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: ROOT })
  for (const file of files.split('\0'))
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(dir, file))
  const git = (...args) =>
    succeed('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', ...args], { cwd: dir })
  await git('init', '-q')
  await git('add', '.')
  await git('commit', '-qm', 'sources')
  return dir
}

const SOURCES = {
  'npm pack': async (root) => {
    const packed = await succeed('npm', ['pack', '--ignore-scripts', '--json', '--pack-destination', root], {
      cwd: ROOT,
    })
    return join(root, JSON.parse(packed)[0].filename)
  },
  'a git URL': async (root) => `git+file://${await repository(join(root, 'repository'))}`,
}

describe.each(Object.keys(SOURCES))('installed from %s', (source) => {
  it('builds, serves and embeds a plugin outside the checkout', { timeout: 15 * MINUTES }, async () => {
    const place = folders()
    const cwd = join(place.root, 'app')
    mkdirSync(cwd)
    writeFiles(cwd, {
      'package.json': '{ "type": "module" }',
      'embed.ts': `import { createHost } from 'mortise'
        const host = await createHost({ plugins: '../plugins' })
        console.log(host.list().plugins.map(({ id, state }) => id + ' ' + state).join())
        await host.stop()`,
    })
    await succeed('npm', ['install', '--prefer-offline', await SOURCES[source](place.root)], {
      cwd,
      env: await prebuiltSqlite(place.root),
    })
    cpSync(join(ROOT, 'plugins/customers'), join(cwd, 'customers'), { recursive: true })
    await succeed('npx', ['--no', 'mortise', 'build', 'customers', '--out', place.plugins], { cwd })

    const tsc = [
      join(ROOT, 'node_modules/typescript/bin/tsc'),
      '--strict',
      '--skipLibCheck',
      '--module',
      'nodenext',
      '--types',
      'node',
    ]
    await succeed(process.execPath, [...tsc, 'embed.ts'], { cwd })
    await succeed(process.execPath, [...tsc, '--noEmit', '--allowImportingTsExtensions', 'customers/src/index.ts'], {
      cwd,
    })
    expect(await succeed(process.execPath, ['embed.js'], { cwd })).toContain('customers active')

    const host = await serve(place, [], { cwd, cli: join(cwd, 'node_modules/.bin/mortise') })
    expect(await (await fetch(`${host.url}/plugins/customers`, { headers: AS_ADMIN })).json()).toEqual([])
    const script = /src="(.*?)"/.exec(await host.text('/'))[1]
    expect((await fetch(host.url + script)).status).toBe(200)
  })
})

it('makes a new plugin that installs, passes its tests, builds and is checked, outside the checkout', {
  timeout: 15 * MINUTES,
}, async () => {
  const { root } = folders()
  const cwd = join(root, 'first-steps')
  await succeed(process.execPath, [CLI, 'new', cwd])
  await succeed('npm', ['install', '--prefer-offline'], { cwd, env: await prebuiltSqlite(root) })
  const workflow = readFileSync(join(cwd, '.github/workflows/ci.yml'), 'utf8')
  const steps = [...workflow.matchAll(/- run: (.*)/g)].map(([, line]) => line.split(' ')).slice(1)
  expect(steps).toHaveLength(3)
  for (const [program, ...args] of steps) await succeed(program, args, { cwd })
  const sdk = (dir) => readFileSync(join(dir, 'dist/plugin-sdk/index.d.ts'), 'utf8')
  expect(sdk(join(cwd, 'node_modules/mortise'))).toBe(sdk(ROOT))
  expect(existsSync(join(cwd, 'dist/first-steps/api'))).toBe(true)
})
