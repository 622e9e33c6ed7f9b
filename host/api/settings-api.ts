import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import type { SettingsDesk } from '../settings/settings-desk.ts'
import { actorOf, FOR_ADMINISTRATORS, parseInput } from './host-app.ts'

type ById = { Params: { id: string } }

export function addSettingsApi(app: FastifyInstance, desk: SettingsDesk): void {
  app.get<ById>('/api/plugins/:id/settings', FOR_ADMINISTRATORS, async ({ params }) => ({
    settings: await desk.describe(params.id),
  }))
  app.patch<ById>('/api/plugins/:id/settings', FOR_ADMINISTRATORS, async (request) => {
    const { id } = request.params
    await desk.change(id, parseInput(z.record(z.string(), z.unknown()), request.body), actorOf(request))
    return { settings: await desk.describe(id) }
  })
}
