import { join } from 'node:path'
import fc from 'fast-check'
import { createTestHost } from 'mortise/testing'
import { describe, expect, it, onTestFinished } from 'vitest'
import { z } from 'zod'
import { buildPlugin } from '../dist/host/authoring/build-plugin.js'
import { applyPatch, diff } from '../dist/host/views/patch.js'
import { command, DialogProviders, input, ShowNotice, signal } from '../plugin-sdk/index.ts'
import { manifestOf, tempDir, writeFiles } from './support/folders.ts'
import { hostOf } from './support/objects.ts'
import { openSocket } from './support/sockets.ts'
import { AS_ADMIN } from './support/world.ts'

const add = (ctx, id, viewModel, more) => ctx.views.add({ id, title: id, view: 'View', viewModel, ...more })

async function hostWith(activate, options, ...others) {
  const host = await createTestHost({
    plugins: [{ manifest: { id: 'a', version: '1.0.0' }, activate }, ...others],
    ...options,
  })
  onTestFinished(() => host.stop())
  return [await host.as(), host]
}

it('turns any JSON value into any other with a patch, and has none for equals', () => {
  const small = fc
    .letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        fc.nat(3),
        fc.constant(null),
        fc.array(tie('value')),
        fc.dictionary(fc.constantFrom('a', 'b', '__proto__', 'runs'), tie('value')),
      ),
    }))
    .value.map((value) => JSON.stringify(value))
  const holds = (before, after) => {
    const [from, to] = [JSON.parse(before), JSON.parse(after)]
    const patch = diff(from, to)
    expect(JSON.stringify(from)).toBe(before)
    expect(patch ? applyPatch(from, JSON.parse(JSON.stringify(patch))) : from).toEqual(to)
    expect(diff(from, JSON.parse(before))).toBeUndefined()
  }
  fc.assert(fc.property(small, small, holds), { seed: 6, numRuns: 1000 })
})

it('sends only what changed, and lets the browser reach only what is declared', async () => {
  const rows = signal(Array.from({ length: 10_000 }, (_, id) => ({ id })))
  let model
  const world = await hostOf({
    a: (ctx) =>
      add(ctx, 'v', () => {
        model = {
          rows,
          secret: 'hidden',
          other: signal(1),
          age: input(1, z.number().max(9)),
          plain: () => {},
          never: command({ can: () => false, run() {} }),
          typed: command({ input: z.string(), run() {} }),
        }
        return model
      }),
  })
  const shell = await openSocket(`${world.host.url}/api/shell`, AS_ADMIN)
  shell.send({ type: 'open', key: 1, plugin: 'a', view: 'v' })
  expect(JSON.stringify(await shell.next({ type: 'update' }))).not.toContain('hidden')
  rows.value = [{ id: -1 }, ...rows.value.slice(0, -1)]
  expect(JSON.stringify(await shell.next({ type: 'update' })).length).toBeLessThan(200)

  for (const [name, value] of [
    ['other', 5],
    ['secret', 5],
    ['__proto__', {}],
    ['age', 10],
  ])
    shell.send({ type: 'write', key: 1, node: 0, name, value, seq: 1 })
  const refusals = {
    plain: 'COMMAND_UNKNOWN',
    constructor: 'COMMAND_UNKNOWN',
    never: 'COMMAND_DISABLED',
    typed: 'PAYLOAD_INVALID',
  }
  for (const [call, [name, code]] of Object.entries(refusals).entries()) {
    shell.send({ type: 'run', key: 1, node: 0, call, name, input: 5 })
    expect((await shell.next({ call })).error.code).toBe(code)
  }
  expect([model.other.value, model.secret, model.age.value, model.age.valid]).toEqual([1, 'hidden', 1, false])
  shell.send({ type: 'write', key: 1, node: 0, name: 'age', seq: 2, value: 'x'.repeat(300_000) })
  expect(await shell.closed).toBeGreaterThan(1000)
})

it('enables a command as its guard changes, shows it busy, and tells the user of its error', async () => {
  let fail
  const [user] = await hostWith((ctx) =>
    add(ctx, 'v', () => {
      const name = input('', z.string().min(2, 'Too short.'))
      return {
        name,
        go: command({
          can: () => name.valid,
          run: () =>
            new Promise((_, reject) => {
              fail = reject
            }),
        }),
      }
    }),
  )
  const { model } = await user.open('a.v')
  expect([model.go.enabled, model.name.error]).toEqual([false, undefined])
  model.name.value = 'x'
  await expect.poll(() => model.name.error).toBe('Too short.')
  model.name.value = 'xy'
  await expect.poll(() => model.go.enabled).toBe(true)
  const going = model.go()
  await expect.poll(() => fail && model.go.busy).toBe(true)
  fail(new Error('It went wrong.'))
  expect([await going, model.go.busy, user.notices]).toEqual([
    false,
    false,
    [{ message: 'It went wrong.', tone: 'error' }],
  ])
})

it('shares a view-model if it says so, disposes it with its last view, and ends its subscriptions', async () => {
  const log = []
  const [ada, host] = await hostWith((ctx) =>
    add(
      ctx,
      'v',
      (view) => {
        const last = signal('')
        log.push('made')
        view.onDispose(() => log.push('disposed'))
        view.events.on('a.x', () => {})
        return { last, sign: command({ run: (_input, { user }) => Object.assign(last, { value: user.name }) }) }
      },
      { shared: true },
    ),
  )
  const views = [await ada.open('a.v'), await (await host.as({ name: 'bob' })).open('a.v')]
  await views[1].model.sign()
  views[1].close()
  await expect.poll(() => views[0].model.last.value).toBe('bob')
  expect([log, host.events.hasListeners('a.x')]).toEqual([['made'], true])
  views[0].close()
  await expect.poll(() => [log, host.events.hasListeners('a.x')]).toEqual([['made', 'disposed'], false])
})

it('nests view-models, in a property or a list that changes', async () => {
  const closed = []
  const line = ({ params, onDispose }) => {
    onDispose(() => closed.push(params))
    return { text: input(params) }
  }
  const [user] = await hostWith((ctx) =>
    add(ctx, 'v', ({ nest, unnest }) => {
      const lines = signal(['one', 'two'].map((text) => nest(line, text)))
      const head = nest(line, 'head')
      const shift = () => {
        unnest(lines.value[0])
        lines.value = [...lines.value.slice(1), nest(line, head.text.value)]
      }
      return { head, lines, shift: command({ run: shift }) }
    }),
  )
  const { model } = await user.open('a.v')
  model.head.text.value = 'typed'
  await model.shift()
  expect([model.lines.value.map(({ text }) => text.value), closed]).toEqual([['two', 'typed'], ['one']])
})

it('opens a dialog by its view-model, with parameters, and awaits its result or its dismissal', async () => {
  const results = []
  const pick = ({ params, close }) => ({ choose: command({ run: () => close(params.n * 2) }) })
  const [user] = await hostWith((ctx) => {
    add(ctx, 'pick', pick, { params: z.object({ n: z.number() }) })
    ctx.commands.add({
      id: 'ask',
      title: 'Ask',
      run: async ({ dialogs }) => results.push(await dialogs.show(pick, { n: 4 })),
    })
  })
  for (const act of [({ model }) => model.choose(), ({ close }) => close()]) {
    const asking = user.menu('a.ask')
    await act(await user.nextDialog())
    await asking
  }
  expect(results).toEqual([8, undefined])
})

it('lets a plugin or a test replace the dialogs', async () => {
  const mailed = []
  const mailer = {
    manifest: { id: 'mailer', version: '1.0.0' },
    activate: (ctx) =>
      ctx.extensions.add(DialogProviders, (_next, user) => ({
        notify: (text) => mailed.push(`${user.name}: ${text}`),
      })),
  }
  const run = async ({ dialogs }) => dialogs.notify(`${await dialogs.confirm('Sure?')}`)
  const [user] = await hostWith(
    (ctx) => ctx.commands.add({ id: 'go', title: 'Go', run }),
    { dialogs: { confirm: async () => true } },
    mailer,
  )
  await user.menu('a.go')
  expect([mailed, user.notices]).toEqual([['admin: true'], []])
})

it("keeps 1,000 views' private events apart, and broadcasts to one tab's views and its shell", async () => {
  const [user, host] = await hostWith((ctx) =>
    add(ctx, 'v', ({ local, broadcast }) => {
      const heard = signal(0)
      local.on('ping', () => heard.value++)
      const shout = () => [broadcast('ping'), broadcast(ShowNotice, { message: 'All.' })]
      return { heard, whisper: command({ run: () => local.publish('ping') }), shout: command({ run: shout }) }
    }),
  )
  const stranger = await (await host.as({ name: 'bob' })).open('a.v')
  const views = await Promise.all(Array.from({ length: 1000 }, () => user.open('a.v')))
  const counts = () => [...new Set(views.map(({ model }) => model.heard.value))]
  await Promise.all(views.map(({ model }) => model.whisper()))
  expect(counts()).toEqual([1])
  await views[0].model.shout()
  await expect.poll(counts).toEqual([2])
  expect([stranger.model.heard.value, user.notices, host.recorded()]).toMatchObject([0, [{ message: 'All.' }], []])
})

it('runs every command exactly once while its plugin is upgraded, with what was typed', async () => {
  const ran = []
  const version = (version) =>
    writeFiles(tempDir(), {
      'plugin.json': manifestOf('a', { version, ui: 'ui.js' }),
      'ui.js': '',
      'index.cjs': `const { command, input } = require('mortise/plugin-sdk')
        exports.activate = (ctx) => ctx.views.add({ id: 'v', title: 'V', view: 'V', viewModel() {
          const text = input('')
          return { text, go: command({ run: () => ctx.services.get('host.ran').push(ctx.version + text.value) }) } } })`,
    })
  const host = await createTestHost({ plugins: [version('1.0.0')], services: { 'host.ran': ran } })
  onTestFinished(() => host.stop())
  const { model } = await (await host.as()).open('a.v')
  model.text.value = ' typed'
  const upgrade = host.upgrade(version('2.0.0'))
  let sent = 0
  while (ran.at(-1) !== '2.0.0 typed') {
    expect(await model.go()).toBe(true)
    sent++
    await new Promise(setImmediate)
  }
  await upgrade
  expect([ran.length, [...new Set(ran)]]).toEqual([sent, ['1.0.0 typed', '2.0.0 typed']])
})

describe('mortise build', () => {
  const build = (main, ui) => {
    const dir = writeFiles(tempDir(), {
      'plugin.json': manifestOf('a', { main: 'index.ts', ui: 'ui.ts' }),
      'index.ts': `export default { activate() {} }\n${main}`,
      'ui.ts': ui,
    })
    return buildPlugin(dir, join(dir, 'out')).then(
      () => [],
      ({ problems }) => problems.map(({ message, line }) => `${line} ${message}`),
    )
  }
  it.each([
    ['export class ListViewModel {}', 'export const ListView = 1', []],
    [
      `export class AViewModel {}; f({ view: 'OtherView', params: { a: 1 }, viewModel: AViewModel })`,
      'export const OtherView = 1',
      [],
    ],
    ['export interface ListViewModel {} // ListViewModel', 'export const Helper = 1', []],
    [
      'export class ListViewModel {}',
      'export const LsitView = 1',
      ['2 ListViewModel has no view', '1 LsitView has no view-model'],
    ],
    [`f({ viewModel: () => ({}), view: 'Gone' })`, 'export {}', ['2 the ui module exports no Gone']],
  ])('judges the pairing of %s with %s', async (main, ui, problems) => expect(await build(main, ui)).toEqual(problems))
})
