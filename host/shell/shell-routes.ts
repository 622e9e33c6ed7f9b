import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import send from '@fastify/send'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { FOR_ANYONE } from '../api/host-app.ts'
import type { Build } from '../builds/build.ts'
import { notFound } from '../http/guarded-app.ts'
import { PACKAGE_ROOT } from '../package-info.ts'
import { assetFile } from '../views/assets.ts'

const SHELL_DIR = join(PACKAGE_ROOT, 'dist', 'shell')
const FOREVER = 'max-age=31536000, immutable'

/** The browser application: its page, its files, and the plugins' browser files. */
export function addShellRoutes(app: FastifyInstance, buildOf: (id: string, hash: string) => Build | undefined): void {
  let page: { html: string; policy: string } | undefined
  for (const path of ['/', '/setup', '/dashboard', '/views/*']) {
    app.get(path, FOR_ANYONE, (_request, reply) => {
      page ??= readPage()
      reply.headers({ 'content-security-policy': page.policy, 'referrer-policy': 'no-referrer' })
      return reply.type('text/html; charset=utf-8').send(page.html)
    })
  }
  app.get<{ Params: { file: string } }>('/shell/:file', FOR_ANYONE, (request, reply) =>
    sendFile(request, reply, join(SHELL_DIR, basename(request.params.file)), `public, ${FOREVER}`),
  )
  app.get<{ Params: { id: string; hash: string; '*': string } }>('/assets/:id/:hash/*', async (request, reply) => {
    const build = buildOf(request.params.id, request.params.hash)
    return sendFile(request, reply, build && (await assetFile(build, request.params['*'])), `private, ${FOREVER}`)
  })
}

function readPage(): { html: string; policy: string } {
  const html = readFileSync(join(SHELL_DIR, 'index.html'), 'utf8')
  const importMap = /<script type="importmap">(.*?)<\/script>/s.exec(html)?.[1] ?? ''
  const policy = [
    "default-src 'self'",
    `script-src 'self' 'sha256-${createHash('sha256').update(importMap).digest('base64')}'`,
    "style-src 'self' 'unsafe-inline'",
    "img-src 'self' data: blob:",
    "object-src 'none'",
    "base-uri 'none'",
    "form-action 'self'",
    "frame-ancestors 'none'",
  ]
  return { html, policy: policy.join('; ') }
}

async function sendFile(request: FastifyRequest, reply: FastifyReply, file: string | undefined, caching: string) {
  const sent = file
    ? await send(request.raw, encodeURIComponent(basename(file)), { root: dirname(file), index: false })
    : undefined
  if (sent?.type !== 'file') throw notFound(request)
  return reply.code(sent.statusCode).headers(sent.headers).header('cache-control', caching).send(sent.stream)
}
