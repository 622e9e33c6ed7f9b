import type { FastifyInstance } from 'fastify'
import type { PluginList } from '../operations/plugin-list.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { Uploads } from '../uploads/uploads.ts'
import { actorOf, FOR_ADMINISTRATORS } from './host-app.ts'

type ById = { Params: { id: string } }

export function addUploadApi(app: FastifyInstance, uploads: Uploads, list: () => PluginList): void {
  app.get('/api/uploads', FOR_ADMINISTRATORS, async () => ({
    enabled: uploads.enabled,
    limitBytes: uploads.limitBytes,
  }))

  // A scope of its own, in which a body of any type is left unread for the route to stream.
  app.register(async (scope) => {
    scope.removeAllContentTypeParsers()
    scope.addContentTypeParser('*', (_request, _body, done) => done(null))
    scope.post('/api/uploads', FOR_ADMINISTRATORS, async (request, reply) => {
      const { raw, headers } = request
      try {
        if (/^multipart\//i.test(headers['content-type'] ?? '')) {
          const hint = 'Send the zip itself as the body, as with "curl --data-binary @plugin.zip".'
          throw new MortiseError('REQUEST_INVALID', 'the body is a form, not a zip', hint, { statusCode: 415 })
        }
        const preview = await uploads.receive(raw, actorOf(request), Number(headers['content-length'] ?? 0))
        return reply.code(201).send(preview)
      } catch (thrown) {
        // The rest is read and dropped: a client that is cut off while sending never sees the answer.
        raw.resume()
        throw thrown
      }
    })
  })

  app.post<ById>('/api/uploads/:id/install', FOR_ADMINISTRATORS, async (request) => {
    await uploads.install(request.params.id, actorOf(request))
    return list()
  })
  app.delete<ById>('/api/uploads/:id', FOR_ADMINISTRATORS, async (request) => {
    await uploads.discard(request.params.id, actorOf(request))
    return {}
  })
}
