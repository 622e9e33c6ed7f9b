import { isAbsolute } from 'node:path'
import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import type { DataControls } from '../operations/data-controls.ts'
import { actorOf, FOR_ADMINISTRATORS, parseInput } from './host-app.ts'

const backupInput = z.strictObject({
  path: z.string().refine(isAbsolute, "must be an absolute path on the host's machine"),
})

export function addDataApi(app: FastifyInstance, controls: DataControls): void {
  app.post('/api/backup', FOR_ADMINISTRATORS, async (request) => {
    const { path } = parseInput(backupInput, request.body)
    await controls.backup(path, { by: actorOf(request) })
    return { path }
  })
  app.delete<{ Params: { id: string } }>('/api/plugins/:id/data', FOR_ADMINISTRATORS, async (request) => {
    await controls.purge(request.params.id, { by: actorOf(request) })
    return {}
  })
}
