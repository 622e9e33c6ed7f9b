// The same small plugin for Mortise and for Fastify: a service, an event handler and a public route that uses the service.
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { writePlugin } from './folders.mjs'

export function idsOf(count) {
  return Array.from({ length: count }, (_, n) => `p${String(n).padStart(5, '0')}`)
}

export function routeOf(id) {
  return `/plugins/${id}/hello`
}

export function writeSmallPlugin(plugins, id, version = '1.0.0') {
  const code = `exports.activate = (ctx) => {
  let heard = 0
  ctx.services.provide('${id}.words', () => ({ hello: () => '${id} ${version}' }))
  ctx.events.on('${id}.poked', () => heard++)
  ctx.http((app) => {
    app.get('/hello', { config: { access: 'public' } }, async () => ({
      hello: ctx.services.get('${id}.words').hello(),
      heard,
    }))
  })
}
`
  writePlugin(plugins, id, code, { version })
}

export function writeFastifyPlugin(plugins, id) {
  const code = `module.exports = async (app) => {
  let heard = 0
  app.decorate('words', { hello: () => '${id} 1.0.0' })
  app.events.on('${id}.poked', () => heard++)
  app.get('/hello', async () => ({
    hello: app.words.hello(),
    heard,
  }))
}
`
  mkdirSync(join(plugins, id), { recursive: true })
  writeFileSync(join(plugins, id, 'index.cjs'), code)
}

export function requireGreeting({ status, body }, id, version = '1.0.0') {
  if (status !== 200 || JSON.parse(body).hello !== `${id} ${version}`) throw new Error(`${id} said ${status} ${body}`)
}
