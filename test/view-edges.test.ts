import { createTestHost } from 'mortise/testing'
import { describe, expect, it, onTestFinished } from 'vitest'
import { z } from 'zod'
import { command, defineEvent, input, signal } from '../plugin-sdk/index.ts'
import { pluginFiles, tempDir, withUi, writeFiles } from './support/folders.ts'

const add = (ctx, id, viewModel, more) => ctx.views.add({ id, title: id, view: 'View', viewModel, ...more })

async function start(plugin, options) {
  const host = await createTestHost({ plugins: [plugin], ...options })
  onTestFinished(() => host.stop())
  return [await host.as(), host]
}
const hostWith = (activate) => start({ manifest: { id: 'a', version: '1.0.0' }, activate })
const build = (version, activate) => writeFiles(tempDir(), pluginFiles('a', withUi('', { version, activate })))

describe('a nested view-model', () => {
  it('is loaded before its view shows, and its signal aborts when it is disposed', async () => {
    const signals = []
    const child = (view) => {
      const text = signal('empty')
      signals.push(view.signal)
      return {
        text,
        load: async () => Object.assign(text, { value: await new Promise((done) => setImmediate(done, 'loaded')) }),
      }
    }
    const [user] = await hostWith((ctx) =>
      add(ctx, 'v', ({ nest, unnest }) => {
        const [first, later] = [nest(child), signal()]
        return {
          first,
          later,
          swap: command({ run: () => [unnest(first), Object.assign(later, { value: nest(child) })] }),
        }
      }),
    )
    const view = await user.open('a.v')
    expect(view.model.first.text.value).toBe('loaded')
    await view.model.swap()
    await expect.poll(() => view.model.later.value.text.value).toBe('loaded')
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false])
    view.close()
    await expect.poll(() => signals[1].aborted).toBe(true)
  })

  it('is among the problems if it fails to load once its view is open', async () => {
    const child = () => ({ load: () => Promise.reject(new Error('no rows')) })
    const [user, host] = await hostWith((ctx) =>
      add(ctx, 'v', ({ nest }) => ({ go: command({ run: () => nest(child) }) })),
    )
    await (await user.open('a.v')).model.go()
    await expect.poll(() => host.takeProblems()).toMatchObject([{ message: expect.stringContaining('no rows') }])
  })

  it('gets back what was typed into it after an upgrade, though the list has changed', async () => {
    const rows = (version, names) =>
      build(
        version,
        `ctx.views.add({ id: 'v', title: 'V', view: 'V', viewModel: ({ nest }) => ({
          rows: signal(${JSON.stringify(names)}.map((name) => nest(() => ({ name: signal(name), note: input('') }), name))) }) })`,
      )
    const [user, host] = await start(rows('1.0.0', ['ada', 'bob', 'cy']))
    const { model } = await user.open('a.v')
    model.rows.value[0].note.value = 'for ada'
    model.rows.value[2].note.value = 'for cy'
    await host.upgrade(rows('2.0.0', ['new', 'ada', 'bob']))
    await expect
      .poll(() => model.rows.value.map(({ name, note }) => `${name.value}: ${note.value}`))
      .toEqual(['new: ', 'ada: for ada', 'bob: '])
  })
})

it('closes a dialog that closes itself while it is being made', async () => {
  const results = []
  const [user] = await hostWith((ctx) => {
    add(ctx, 'pick', ({ close }) => ({ load: async () => close('the only one') }))
    ctx.commands.add({ id: 'go', title: 'Go', run: async ({ dialogs }) => results.push(await dialogs.show('pick')) })
  })
  void user.menu('a.go')
  await expect.poll(() => results).toEqual(['the only one'])
})

it('shows what a command did that was running during an upgrade, so that it is not done twice', async () => {
  const form = (version) =>
    build(
      version,
      `const add = (id, done) => ctx.views.add({ id, title: id, view: 'V', viewModel(view) {
        const text = input('')
        return { text, version: signal(ctx.version), save: command({ run: async () => { await probe.wait(); done(view, text) } }) } } })
      add('form', (_view, text) => text.reset())
      add('dialog', (view) => view.close())`,
    )
  const waiting = []
  const probe = { wait: () => new Promise((resume) => waiting.push(resume)) }
  const [user, host] = await start(form('1.0.0'), { services: { 'host.probe': probe } })
  const views = [await user.open('a.form'), await user.open('a.dialog')]
  views[0].model.text.value = 'typed'
  const saving = views.map(({ model }) => model.save())
  await expect.poll(() => waiting).toHaveLength(2)
  const idle = await user.open('a.form')
  const upgrade = host.upgrade(form('2.0.0'))
  await expect.poll(() => idle.model.version.value).toBe('2.0.0')
  for (const resume of waiting) resume()
  expect(await Promise.all([...saving, upgrade])).toEqual([true, true, undefined])
  await expect.poll(() => views[0].model.version.value).toBe('2.0.0')
  expect([views[0].model.text.value, views[1].closed]).toEqual(['', true])
})

it('opens a view again that its plugin takes away and adds back', async () => {
  let replace
  const [user] = await hostWith((ctx) => {
    const first = add(ctx, 'v', () => ({ which: signal(1) }))
    replace = () => [first.dispose(), add(ctx, 'v', () => ({ which: signal(2) }))]
  })
  const { model } = await user.open('a.v')
  replace()
  await expect.poll(() => model.which.value).toBe(2)
})

it('cuts off views that broadcast to each other without end, and checks what is broadcast', async () => {
  const Picked = defineEvent('a.picked', z.number())
  let heard = 0
  const [user, host] = await hostWith((ctx) =>
    add(ctx, 'v', ({ local, broadcast }) => {
      local.on(Picked, (n) => ++heard < 200_000 && broadcast(Picked, n))
      return {
        go: command({ input: z.unknown(), run: (n) => broadcast(Picked, n) }),
        bad: command({ run: () => broadcast() }),
      }
    }),
  )
  const [{ model }] = [await user.open('a.v'), await user.open('a.v')]
  await model.go(1)
  await expect
    .poll(() => host.takeProblems()[0])
    .toMatchObject({ code: 'EVENT_LOOP', message: expect.stringContaining('a.picked') })
  expect(heard).toBeLessThan(10_000)
  expect([await model.go('one'), await model.bad()]).toEqual([false, false])
  host.takeProblems()
})

it('keeps a value that is too large to send in its field, and runs nothing until it is shortened', async () => {
  const saved = []
  const [user] = await hostWith((ctx) =>
    add(ctx, 'v', () => {
      const text = input('')
      return {
        text,
        save: command({ run: () => saved.push(text.value) }),
        take: command({ input: z.string(), run() {} }),
      }
    }),
  )
  const { model } = await user.open('a.v')
  const large = 'é'.repeat(140_000)
  model.text.value = large
  expect([await model.save(), model.text.error, model.text.value === large]).toEqual([
    false,
    expect.stringContaining('256 KB'),
    true,
  ])
  model.text.value = 'short'
  expect([await model.save(), await model.take(large), model.text.error, saved]).toEqual([
    true,
    false,
    undefined,
    ['short'],
  ])
})

it.each([
  ['a Map', new Map([[1, 2]])],
  ['a Set', { inner: new Set([1]) }],
  ['a BigInt', 1n],
])('names the signal that holds %s, which JSON cannot carry', async (_what, value) => {
  const [user, host] = await hostWith((ctx) => add(ctx, 'v', () => ({ totals: signal(value) })))
  await expect(user.open('a.v')).rejects.toThrow('"totals"')
  expect(host.takeProblems()).toMatchObject([{ code: 'STATE_NOT_JSON' }])
})

it("lists a command's bug among the problems, and not a refusal that is meant for the user", async () => {
  const [user, host] = await hostWith((ctx) => {
    add(ctx, 'v', () => ({
      bug: command({ run: () => ctx.nothing.here }),
      no: command({ run: () => Promise.reject(new Error('Sold out.')) }),
    }))
    ctx.commands.add({ id: 'bug', title: 'Bug', run: () => ctx.nothing.there })
  })
  const { model } = await user.open('a.v')
  expect([await model.no(), await model.bug(), await user.menu('a.bug')]).toEqual([false, false, false])
  const problem = (word) => ({
    code: 'COMMAND_FAILED',
    message: expect.stringContaining(word),
    stack: expect.stringContaining('view-edges'),
  })
  expect(host.takeProblems()).toMatchObject([problem('here'), problem('there')])
})

it('refuses a widget size that could not be saved, and a shortcut that could not be pressed', async () => {
  let ctx
  await hostWith((given) => {
    ctx = given
  })
  for (const widget of [{ width: 2.5, height: 2 }, { width: 13, height: 2 }, { width: 4 }, { w: 4, h: 4 }])
    expect(() => add(ctx, 'v', () => ({}), { widget })).toThrow('widget')
  const withKeys = (shortcut, n) => ctx.commands.add({ id: `c${n}`, title: 'C', shortcut, run() {} })
  for (const shortcut of ['Cmd+S', 'alt+s', 'Alt+', 'Alt + S', '', '([)'])
    expect(() => withKeys(shortcut, 0)).toThrow('shortcut')
  expect(['Ctrl+S', '$mod+Shift+K', 'g c', 'Alt+KeyN', 'F2', 'Shift+?'].map(withKeys)).toHaveLength(6)
})

describe('an input', () => {
  it('keeps through an upgrade a text that a command has added to, but not one that it has replaced', async () => {
    const code = `ctx.views.add({ id: 'v', title: 'v', view: 'View', viewModel: () => {
      const [letter, other] = [input(''), input('')]
      return { letter, other, sign: command({ run() { letter.value += ' -- Ada'; other.value = 'loaded' } }) }
    } })`
    const [user, host] = await start(build('1.0.0', code))
    const { model } = await user.open('a.v')
    model.letter.value = 'Dear Bob.'
    model.other.value = 'typed'
    await model.sign()
    await host.upgrade(build('2.0.0', code))
    await expect.poll(() => [model.letter.value, model.other.value]).toEqual(['Dear Bob. -- Ada', ''])
  })

  it('can be emptied again if it is optional', async () => {
    const saved = []
    const [user] = await hostWith((ctx) =>
      add(ctx, 'v', () => {
        const [optional, needed] = [input(1, z.number().optional()), input(1, z.number())]
        return { optional, needed, save: command({ validates: [optional], run: () => saved.push(optional.value) }) }
      }),
    )
    const { model } = await user.open('a.v')
    model.optional.value = null
    model.needed.value = null
    await model.save()
    expect([saved, model.needed.error]).toEqual([[undefined], expect.stringContaining('expected number')])
  })

  it('is not checked for a keystroke that the next has replaced, unless a command came between', async () => {
    const [checked, saved] = [[], []]
    const slow = z.string().refine((text) => new Promise((done) => setImmediate(done, checked.push(text))))
    const [user] = await hostWith((ctx) =>
      add(ctx, 'v', () => {
        const name = input('', slow)
        return { name, save: command({ run: () => saved.push(name.value) }) }
      }),
    )
    const { model } = await user.open('a.v')
    const saves = ['abcdef', 'uvwxyz'].map((text) => {
      for (let length = 1; length <= text.length; length++) model.name.value = text.slice(0, length)
      return model.save()
    })
    await Promise.all(saves)
    expect(saved[0]).toBe('abcdef')
    expect(checked).not.toContain('abc')
  })
})
