import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import { pluginReports } from '../cluster/plugin-reports.ts'
import type { HostData } from '../host-data.ts'
import type { PluginSide } from '../host-plugins.ts'
import { HOST_VERSION } from '../package-info.ts'
import { FOR_ADMINISTRATORS, FOR_ANYONE, parseInput } from './host-app.ts'

const rollbackInput = z.strictObject({
  to: z.string().optional(),
  undo: z.boolean().optional(),
  force: z.boolean().optional(),
})

type ById = { Params: { id: string } }

/** Health, the list of plugins, and what an operator can do to them. */
export function addPluginApi(app: FastifyInstance, inputs: PluginSide & HostData): void {
  const { supervisor, controls, rescan, standing, peers } = inputs
  app.get('/healthz', FOR_ANYONE, async () => ({ status: 'ok' }))
  app.get('/readyz', FOR_ANYONE, async (_request, reply) => {
    const reasons = standing.troubles
    if (supervisor.ready && reasons.length === 0) return { status: 'ready' }
    return reply.code(503).send({ status: 'not ready', ...(reasons.length > 0 && { reasons }) })
  })
  app.get('/api/hosts', FOR_ADMINISTRATORS, async () => {
    const { id, name } = standing
    const seenAt = new Date().toISOString()
    const others = await peers.others()
    const self = { id, name, self: true, mortise: HOST_VERSION, seenAt, plugins: pluginReports(supervisor) }
    return { hosts: [self, ...others].sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true })) }
  })
  app.get('/api/plugins', FOR_ADMINISTRATORS, async () => supervisor.list())
  app.post('/api/rescan', FOR_ADMINISTRATORS, async () => {
    await rescan()
    return supervisor.list()
  })
  app.get('/api/permissions', FOR_ADMINISTRATORS, async () => ({ permissions: supervisor.status.permissions() }))
  app.get('/api/dependencies', FOR_ADMINISTRATORS, async () => ({ dependencies: supervisor.status.dependencies() }))
  app.get('/api/history', FOR_ADMINISTRATORS, async (request) => ({
    history: controls.history(parseInput(z.object({ plugin: z.string().optional() }), request.query).plugin),
  }))
  app.get<ById>('/api/plugins/:id/builds', FOR_ADMINISTRATORS, async ({ params }) => ({
    builds: controls.builds(params.id),
  }))

  for (const action of ['enable', 'disable', 'reload', 'force'] as const) {
    app.post<ById>(`/api/plugins/:id/${action}`, FOR_ADMINISTRATORS, async ({ params, caller }) => {
      await controls[action](params.id, { by: caller?.name })
      return supervisor.list()
    })
  }
  app.post<ById>('/api/plugins/:id/rollback', FOR_ADMINISTRATORS, async ({ params, body, caller }) => {
    await controls.rollback(params.id, { ...parseInput(rollbackInput, body), by: caller?.name })
    return supervisor.list()
  })
  app.delete<ById>('/api/plugins/:id', FOR_ADMINISTRATORS, async ({ params, caller }) => {
    await controls.remove(params.id, { by: caller?.name })
    return supervisor.list()
  })
}
