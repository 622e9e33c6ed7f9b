import { expect, it } from 'vitest'
import { createWorld } from './support/world.ts'

const BODY = `ctx.services.get('host.probe').trace.push(ctx.id)`

it('loads every usual export shape', async () => {
  const world = createWorld()
  const shapes = {
    object: ['index.cjs', `module.exports = { name: 'x', activate(ctx) { if (this.name) ${BODY} } }`],
    named: ['index.js', `#!/usr/bin/env node\nexports.activate = (ctx) => ${BODY} // no line end`],
    compiled: ['index.cjs', `\ufeffexports.__esModule = true; exports.default = { activate(ctx) { ${BODY} } }`],
    class: ['index.cjs', `module.exports = class { activate(ctx) { ${BODY} } }`],
    sdk: ['index.cjs', `module.exports = require('mortise/plugin-sdk').definePlugin({ activate(ctx) { ${BODY} } })`],
    shadowing: [
      'index.cjs',
      `const { setTimeout } = require('node:timers/promises'); exports.activate = async (ctx) => { await setTimeout(1); ${BODY} }`,
    ],
    importing: ['index.cjs', `exports.activate = async (ctx) => { await import('./x.mjs'); ${BODY} }`, { 'x.mjs': '' }],
    'es-default': ['index.mjs', `export default { activate(ctx) { ${BODY} } }`],
    'es-named': ['index.mjs', `export function activate(ctx) { ${BODY} }`],
    'es-unmarked': ['index.js', `export default { activate(ctx) { ${BODY} } }`],
    'es-package': [
      'index.js',
      `export { default } from './lib/x.js'`,
      {
        'package.json': '{"type":"module"}',
        'lib/x.js': `export default { activate(ctx) { if (import.meta.url.endsWith('/lib/x.js')) ${BODY} } }`,
      },
    ],
    'es-await': ['index.mjs', `await 0; export default { activate(ctx) { ${BODY} } }`],
    'es-mixed': [
      'index.mjs',
      `import x from './x.cjs'; export default x`,
      { 'x.cjs': `exports.activate = (ctx) => __dirname && ${BODY}` },
    ],
  }
  for (const [id, [main, code, extra]] of Object.entries(shapes)) world.put(id, { main, code, extra })
  await world.start()
  expect(world.host.list().plugins.flatMap(({ problems }) => problems)).toEqual([])
  expect(world.trace.toSorted()).toEqual(Object.keys(shapes).sort())
})

it.each([
  [
    'an Error with a cause',
    { activate: `throw new Error('outer', { cause: new Error('inner') })` },
    /outer, caused by: inner/,
  ],
  ['a string', { activate: `throw 'just words'` }, /just words/],
  ['undefined', { activate: 'throw undefined' }, /threw: undefined/],
  ['an object without a prototype', { activate: 'throw Object.assign(Object.create(null), { why: 7 })' }, /why: 7/],
  [
    'a revoked proxy',
    { sync: true, activate: 'const { proxy, revoke } = Proxy.revocable({}, {}); revoke(); throw proxy' },
    /activate threw/,
  ],
  ['while loading', { top: `throw new Error('at the top')` }, /did not load: at the top/],
  ['for a missing package', { top: `require('left-behind')` }, /package "left-behind".*mortise build/],
  [
    'for a missing package, as an ES module',
    { main: 'index.mjs', code: `import 'left-behind'` },
    /package "left-behind"/,
  ],
  ['for a missing file', { top: `require('./gone.js')` }, /"\.\/gone\.js", which is not in the build/],
  [
    'for the wrong export',
    { code: 'module.exports = { init() {} }' },
    /exports "init", but an "activate" function is expected/,
  ],
  ['for routes that clash', { activate: `route('/version', () => '')` }, /routes did not register.*already declared/],
])('fails a plugin that throws %s, and runs the others', async (_what, plugin, told) => {
  const world = createWorld()
  world.put('bad', plugin)
  world.put('needy', { requires: { bad: '*' }, top: 'throw new Error("must not run")' })
  world.put('good')
  await world.start()
  expect(world.states()).toEqual({ bad: 'failed 1.0.0', good: 'active 1.0.0', needy: 'blocked 1.0.0' })
  const [{ message, hint }] = world.entry('bad').problems
  expect(`${message} ${hint}`).toMatch(told)
  expect(world.entry('needy').problems[0].message).toContain(message)
})

it.each([
  ['index.cjs', '\n\nmodule.exports = { ) }'],
  ['index.mjs', '\n\nexport default { ) }'],
  ['index.cjs', '\n\nthrow new Error("x")'],
  ['index.mjs', 'export default {}\n\nthrow new Error("x")'],
])('points at the line of a failure in %s (%#)', async (main, code) => {
  const world = createWorld()
  world.put('a', { main, code })
  await world.start()
  expect(world.entry('a').problems).toMatchObject([{ file: `a/${main}`, line: 3 }])
})

it.each([
  ['never resolves', { activate: 'await new Promise(() => {})' }],
  ['loops in activate', { sync: true, activate: 'for (;;);' }],
  ['loops while loading', { top: 'for (;;);' }],
  ['never finishes loading', { main: 'index.mjs', code: 'await new Promise(() => {})' }],
  ['never finishes its routes', { activate: 'ctx.http(() => new Promise(() => {}))' }],
])('gives up on a plugin that %s', async (_what, plugin) => {
  const world = createWorld({ timing: { activationMs: 300 } })
  world.put('stuck', plugin)
  await world.start()
  expect(world.entry('stuck')).toMatchObject({
    state: 'failed',
    problems: [{ message: expect.stringContaining('within 300 ms') }],
  })
})

it('undoes all that a failed plugin registered, and what it registers later', async () => {
  const world = createWorld({ timing: { activationMs: 500 } })
  world.put('ear', { activate: `ctx.events.on('bad.*', () => note('ear heard'))` })
  world.put('bad', {
    activate: `
      ctx.events.on('ping', () => note('heard'))
      ctx.events.publish('bad.started')
      ctx.onDispose(() => note('disposed'))
      await probe.wait('late')
      ctx.events.on('ping', () => note('heard late'))
      ctx.events.publish('bad.late')
      ctx.onDispose(() => note('disposed late'))`,
  })
  await world.start()
  world.probe.open('late')
  await expect.poll(() => world.trace).toContain('disposed late')
  world.host.events.publish('ping')
  expect(world.trace).toEqual(['at late', 'disposed', 'disposed late'])
  expect(await world.status('/plugins/bad/version')).toBe(404)
})

it('starts in dependency order, then by id', async () => {
  const world = createWorld()
  const activate = 'note(ctx.id)'
  world.put('a', { activate, requires: { c: '*' } })
  world.put('b', { activate, optional: { a: '*' } })
  for (const id of ['e', 'd', 'c']) world.put(id, { activate })
  await world.start()
  await world.restart()
  expect(world.trace.join('')).toBe('cdeab'.repeat(2))
})

it('lets unrelated plugins start, upgrade and answer while one is slow', async () => {
  const world = createWorld({ watch: true, timing: { activationMs: 60_000 } })
  await world.start()
  world.put('base')
  world.put('a-slow', { requires: { base: '*' }, activate: `await probe.wait('slow')` })
  world.put('sibling', { requires: { base: '*' } })
  await expect.poll(() => world.trace).toContain('at slow')
  await expect.poll(() => world.version('sibling')).toBe('1.0.0')
  world.put('sibling', { requires: { base: '*' }, version: '1.1.0' })
  await expect.poll(() => world.version('sibling')).toBe('1.1.0')
  expect(await world.status('/plugins/a-slow/version')).toBe(404)
  world.probe.open('slow')
  await expect.poll(() => world.version('a-slow')).toBe('1.0.0')
})
