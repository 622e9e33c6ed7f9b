import { definePlugin } from 'mortise/plugin-sdk'
import { Directory } from './api.ts'
import { CustomerListViewModel } from './customer-list-view-model.ts'
import { createDirectory, newCustomer } from './directory.ts'

export default definePlugin({
  activate(ctx) {
    ctx.services.provide(Directory, () => createDirectory(ctx.events))

    ctx.http((app) => {
      app.get('/', (request) => request.services.get(Directory).list())
      app.post('/', async (request, reply) => {
        const input = await newCustomer['~standard'].validate(request.body)
        if (input.issues) return reply.code(400).send({ issues: input.issues })
        return reply.code(201).send(await request.services.get(Directory).add(input.value))
      })
    })

    ctx.views.add({ id: 'list', title: 'Customers', view: 'CustomerListView', viewModel: CustomerListViewModel })
  },
})
