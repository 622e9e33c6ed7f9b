import { definePlugin, defineSettings } from 'mortise/plugin-sdk'
import { Directory } from './api.ts'
import { CustomerListViewModel } from './customer-list-view-model.ts'
import { createDirectory, newCustomer } from './directory.ts'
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

    ctx.views.add({
      id: 'list',
      title: 'Customers',
      view: 'CustomerListView',
      viewModel: CustomerListViewModel,
      access: 'customers.read',
    })
  },
})
