import { definePlugin } from 'mortise/plugin-sdk'
import { Greeted, Greeter } from './api.ts'
import { GreetingViewModel } from './greeting-view-model.ts'

export default definePlugin({
  activate(ctx) {
    ctx.services.provide(Greeter, () => ({
      greet(name) {
        ctx.events.publish(Greeted, { name })
        return `Hello, ${name}!`
      },
    }))

    // It answers at /plugins/plugin-id/hello/Ada. Without "access", a route is for signed-in users.
    ctx.http((app) => {
      app.get<{ Params: { name: string } }>('/hello/:name', { config: { access: 'public' } }, async (request) => ({
        greeting: request.services.get(Greeter).greet(request.params.name),
      }))
    })

    ctx.views.add({ id: 'greeting', title: 'Plugin name', viewModel: GreetingViewModel })
  },
})
