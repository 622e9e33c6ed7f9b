import { definePlugin, defineSettings } from 'mortise/plugin-sdk'
import * as z from 'zod/mini'
import { Directory } from './api.ts'
import { CustomerListViewModel } from './customer-list-view-model.ts'
import { createDirectory, newCustomer } from './directory.ts'
import { NewCustomerViewModel } from './new-customer-view-model.ts'
import { samples } from './samples.ts'
import { migrations, type Tables } from './tables.ts'

const settings = defineSettings({
  defaultCity: {
    type: 'string',
    default: '',
    title: 'Default city',
    description: 'The city of a customer who is added without one.',
  },
})

export default definePlugin<Tables, typeof settings>({
  migrations,
  settings,
  activate(ctx) {
    ctx.services.provide(Directory, () => createDirectory(ctx.db, ctx.events, () => ctx.settings.get().defaultCity))

    ctx.http((app) => {
      app.get('/', { config: { access: 'customers.read' } }, (request) => request.services.get(Directory).list())
      app.post('/', { config: { access: 'customers.edit' } }, async (request, reply) => {
        const input = await newCustomer['~standard'].validate(request.body)
        if (input.issues) return reply.code(400).send({ issues: input.issues })
        return reply.code(201).send(await request.services.get(Directory).add(input.value))
      })
    })

    ctx.views.add({ id: 'list', title: 'Customers', viewModel: CustomerListViewModel, access: 'customers.read' })
    ctx.views.add({
      id: 'new',
      title: 'New customer',
      viewModel: NewCustomerViewModel,
      params: z.object({ once: z.optional(z.boolean()) }),
      access: 'customers.edit',
      tab: false,
      widget: true,
    })
    ctx.views.addRenderer({ point: 'activity.item', renderer: 'CreatedRenderer' })

    ctx.commands.add({
      id: 'new',
      title: 'New customer',
      shortcut: 'Alt+N',
      access: 'customers.edit',
      run: ({ dialogs }) => dialogs.show(NewCustomerViewModel, { once: true }),
    })
    ctx.commands.add({
      id: 'samples',
      title: 'Add 50 sample customers',
      access: 'customers.edit',
      async run({ services, dialogs }) {
        const added = await services.get(Directory).addMany(samples(50))
        dialogs.notify({ message: `Added ${added.length} sample customers.`, tone: 'success' })
      },
    })
  },
})
