import { withTestHost } from 'mortise/testing'
import { expect, test, vi } from 'vitest'
import { Greeted } from '../src/api.ts'
import type { GreetingViewModel } from '../src/greeting-view-model.ts'

vi.setConfig({ testTimeout: 30_000 })
const plugins = [new URL('..', import.meta.url)]

test('the route greets, and says so in an event', () =>
  withTestHost({ plugins }, async (host) => {
    const response = await host.inject('/plugins/plugin-id/hello/Ada')
    expect(response.json()).toEqual({ greeting: 'Hello, Ada!' })
    expect(host.recorded(Greeted)).toMatchObject([{ payload: { name: 'Ada' } }])
  }))

test('the view asks for a name, then greets', () =>
  withTestHost({ plugins }, async (host) => {
    const user = await host.as({ name: 'grace' })
    const { model } = await user.open<GreetingViewModel>('plugin-id.greeting')
    await model.greet()
    expect(model.name.error).toBe('Give a name.')
    model.name.value = 'Grace'
    await model.greet()
    expect(model.greeting.value).toBe('Hello, Grace!')
  }))
