import { withTestHost } from 'mortise/testing'
import { expect, it } from 'vitest'
import { CustomerCreated, Directory } from '../src/api.ts'
import { search } from '../src/search.ts'

const plugins = [new URL('..', import.meta.url)]

it('adds a customer in a dialog, with the default city, and lists it at once', () =>
  withTestHost({ plugins, settings: { customers: { defaultCity: 'Leeds' } } }, async (host) => {
    const clerk = await host.as({ name: 'clerk', permissions: ['customers.read', 'customers.edit'] })
    const list = await clerk.open('customers.list')
    const adding = list.model.add()
    const form = await clerk.nextDialog()
    expect([await form.model.save(), form.model.name.error]).toEqual([false, 'Give the customer a name.'])
    form.model.name.value = ' Ada '
    await form.model.save()
    await adding
    expect(form.closed).toBe(true)
    await expect.poll(() => list.model.customers.value).toEqual([{ id: 1, name: 'Ada', city: 'Leeds' }])
  }))

it('adds 50 samples from the menu, for those who may edit', () =>
  withTestHost({ plugins }, async (host) => {
    const reader = await host.as({ name: 'reader', permissions: ['customers.read'] })
    expect(await reader.menu('customers.samples')).toBe(false)
    expect((await reader.open('customers.list')).model.add.enabled).toBe(false)
    expect((await reader.inject({ method: 'POST', url: '/plugins/customers', body: { name: 'Ada' } })).statusCode).toBe(
      403,
    )
    await (await host.as()).menu('customers.samples')
    expect(await host.get(Directory).list()).toHaveLength(50)
    expect(host.recorded(CustomerCreated)).toHaveLength(50)
  }))

it.each([
  ['ada leeds', [1]],
  ['ADA', [1, 2]],
  ['ada leeds, york', [1, 2, 3]],
  ['grace,', [3]],
  [' , ', [1, 2, 3]],
  ['ada grace', []],
])('takes a comma for or and a space for and: "%s"', (query, ids) => {
  const all = [
    { id: 1, name: 'Ada', city: 'Leeds' },
    { id: 2, name: 'Ada', city: 'York' },
    { id: 3, name: 'Grace', city: 'York' },
  ]
  expect(search(all, query).map(({ id }) => id)).toEqual(ids)
})
