import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import cors from '@fastify/cors'
import websocket from '@fastify/websocket'
import { describe, expect, it } from 'vitest'
import { CurrentUser, command } from '../plugin-sdk/index.ts'
import { mortise, serve } from './support/cli.ts'
import { folders } from './support/folders.ts'
import { hostOf, PUBLIC } from './support/objects.ts'
import { openSocket, rawRequest } from './support/sockets.ts'
import { AS_ADMIN, PASSWORD } from './support/world.ts'

const READ = { config: { access: 'shop.read' } }

function shop(options) {
  const activate = (ctx) => {
    ctx.services.provide('shop.who', (scope) => scope.get(CurrentUser), { lifetime: 'scoped' })
    ctx.views.add({
      id: 'till',
      title: 'Till',
      view: 'Till',
      access: 'shop.read',
      viewModel: () => ({ look: command({ run() {} }), sell: command({ access: 'shop.edit', run() {} }) }),
    })
    ctx.http(async (app) => {
      await app.register(cors, { origin: '*' })
      await app.register(websocket)
      app.all(
        '/me',
        async ({ services }) => `${services.get('shop.who').name} ${services.get('shop.who').can('shop.read')}`,
      )
      app.all('/open', PUBLIC, async ({ caller }) => caller?.name ?? 'anonymous')
      app.get('/read', READ, async () => 'stock')
      app.get('/socket', { ...READ, websocket: true }, () => {})
      app.get('/stream', READ, (_request, reply) => void reply.hijack().raw.writeHead(200).write('open'))
    })
  }
  return hostOf({ shop: [{ permissions: { 'shop.read': 'See the stock.' } }, activate] }, options)
}
const attempt = (world, name, password, headers = {}) => world.api('POST', '/api/session', { name, password }, headers)

it('creates the first administrator by a link that works once, even when used twice at the same time', async () => {
  const world = await shop()
  const key = new URL(world.host.setupPath, world.host.url).searchParams.get('key')
  const setUp = (name, given = key, password = PASSWORD) =>
    world.api('POST', '/api/setup', { key: given, name, password }, {})
  expect([(await setUp('x', 'guess')).status, (await setUp('x', key, 'short')).status]).toEqual([403, 400])
  const answers = await Promise.all([setUp('ada'), setUp('bob')])
  expect(answers.map(({ status }) => status).sort()).toEqual([200, 403])
  const cookie = answers.find(({ status }) => status === 200).headers.get('set-cookie')
  expect(cookie).toMatch(/; HttpOnly; SameSite=Lax$/)
  expect((await world.restart()).setupPath).toBeUndefined()
  expect(await world.status('/api/users', { headers: { cookie: cookie.split(';')[0] } })).toBe(200)
})

it('never lets the last administrator go', async () => {
  const world = await shop()
  await world.api('POST', '/api/users', { name: 'ada', password: PASSWORD, roles: ['administrator'] })
  const ways = [
    ['DELETE', '/api/users/ada'],
    ['PATCH', '/api/users/ada', { disabled: true }],
    ['PATCH', '/api/users/ada', { roles: [] }],
    ['DELETE', '/api/roles/administrator'],
  ]
  for (const way of ways) expect((await world.api(...way)).status).toBe(409)
  await world.api('POST', '/api/users', { name: 'bob', password: PASSWORD, roles: ['administrator'] })
  const both = await Promise.all(['ada', 'bob'].map((name) => world.api('DELETE', `/api/users/${name}`)))
  expect(both.map(({ status }) => status).sort()).toEqual([200, 409])
})

it('matches names whatever their case or Unicode form, and keeps odd ones as text', async () => {
  const world = await shop()
  const add = (name) => world.api('POST', '/api/users', { name, password: 'p\u00e4ssword!' })
  await add('Zo\u00eb Stra\u00dfe')
  expect((await attempt(world, ' ZOE\u0308 STRASSE', 'pa\u0308ssword!')).body.user.name).toBe('Zo\u00eb Stra\u00dfe')
  expect((await add('\uff5aoe\u0308 strasse')).status).toBe(409)
  expect((await add('Zo\u00eb\ufe0f Stra\u00dfe\u3164')).status).toBe(409)
  for (const name of ['', '\u3164', 'a\nb', 'a\u200bb', '(host)', 'x'.repeat(65)])
    expect((await add(name)).body.code).toBe('NAME_INVALID')
  const odd = `o'; DROP TABLE users/<b>%`
  await add(odd)
  expect((await world.api('DELETE', `/api/users/${encodeURIComponent(odd)}`)).status).toBe(200)
})

it('stores Argon2id hashes, and no password, session or token', async () => {
  const world = await shop()
  const session = await world.user('ada')
  const { token } = (await world.api('POST', '/api/tokens', { name: 'script' }, session)).body
  await attempt(world, PASSWORD, 'in the wrong field')
  expect(JSON.stringify((await world.api('GET', '/api/tokens')).body)).not.toContain(token)
  await world.host.stop()
  const stored =
    readdirSync(join(world.data, 'databases'))
      .map((file) => readFileSync(join(world.data, 'databases', file), 'latin1'))
      .join() + JSON.stringify(world.logs)
  expect(stored).toContain('$argon2id$')
  for (const secret of [PASSWORD, token, session.cookie.split('=')[1]]) expect(stored).not.toContain(secret)
})

it('limits sign-in attempts, and answers alike for names that exist and those that do not', async () => {
  const world = await shop()
  await world.user('ada')
  const answers = []
  for (const name of ['ada', 'nobody']) {
    const burst = await Promise.all(
      Array.from({ length: 8 }, (_, n) =>
        attempt(world, n % 2 ? name.toUpperCase() : name, 'wrong', { 'x-forwarded-for': `203.0.113.${n}` }),
      ),
    )
    answers.push(burst.map(({ status, body }) => `${status} ${body.message}`).sort())
  }
  expect(answers[0]).toEqual(answers[1])
  expect(answers[0].map((answer) => answer.slice(0, 3)).join()).toBe('401,401,401,401,401,429,429,429')
  expect(Number((await attempt(world, 'ada', PASSWORD)).headers.get('retry-after'))).toBeGreaterThan(0)
  await world.api('PATCH', '/api/users/ada', { password: 'a fresh password' })
  expect((await attempt(world, 'ada', 'a fresh password')).status).toBe(200)
})

it('guards routes, views and commands with one check, which a plugin can ask too', async () => {
  const world = await shop()
  const [reader, guest] = [await world.user('reader', ['shop.read']), await world.user('guest')]
  expect([
    await world.text('/plugins/shop/me', { headers: reader }),
    await world.text('/plugins/shop/me', { headers: guest }),
  ]).toEqual(['reader true', 'guest false'])
  expect([
    await world.status('/plugins/shop/read', { headers: reader }),
    await world.status('/plugins/shop/read', { headers: guest }),
  ]).toEqual([200, 403])
  expect((await world.api('GET', '/api/permissions')).body.permissions).toEqual([
    { id: 'shop.read', description: 'See the stock.' },
  ])
  expect((await world.api('PUT', '/api/roles/guest', { permissions: ['host.administer'] })).status).toBe(400)

  const [allowed, barred] = [
    await openSocket(`${world.host.url}/api/shell`, reader),
    await openSocket(`${world.host.url}/api/shell`, guest),
  ]
  for (const shell of [allowed, barred]) shell.send({ type: 'open', key: 1, plugin: 'shop', view: 'till' })
  expect(await barred.next({ type: 'overview' })).not.toMatchObject({
    plugins: expect.arrayContaining([expect.objectContaining({ id: 'shop' })]),
  })
  expect((await barred.next({ type: 'failed' })).error.message).toContain('shop.read')
  expect((await allowed.next({ type: 'overview' })).plugins.at(-1).views).toMatchObject([{ id: 'till' }])
  await allowed.next({ type: 'opened' })
  for (const [call, name] of ['look', 'sell'].entries()) allowed.send({ type: 'run', key: 1, call, node: 0, name })
  expect((await allowed.next({ call: 0 })).error).toBeUndefined()
  expect((await allowed.next({ call: 1 })).error.message).toContain('shop.edit')

  await world.api('PATCH', '/api/users/guest', { roles: ['guest', 'reader'] })
  expect(await world.status('/plugins/shop/read', { headers: guest })).toBe(200)
})

describe('on open sockets and streams too', () => {
  it.each([
    ['disabling the user', ['PATCH', '/api/users/ada', { disabled: true }], 401],
    ['a new password', ['PATCH', '/api/users/ada', { password: 'something else' }], 401],
    ['deleting the user', ['DELETE', '/api/users/ada'], 401],
    ['removing the role', ['PATCH', '/api/users/ada', { roles: [] }], 403],
    ['emptying the role', ['PUT', '/api/roles/ada', { permissions: [] }], 403],
    ['deleting the role', ['DELETE', '/api/roles/ada'], 403],
  ])('%s holds at once', async (_what, change, status) => {
    const world = await shop()
    const [headers, bystander] = [await world.user('ada', ['shop.read']), await world.user('bob', ['shop.read'])]
    const stream = (await world.fetch('/plugins/shop/stream', { headers })).text().catch(() => 'cut')
    const socket = await openSocket(`${world.host.url}/plugins/shop/socket`, headers)
    const other = await openSocket(`${world.host.url}/plugins/shop/socket`, bystander)
    const shell = await openSocket(`${world.host.url}/api/shell`, headers)
    shell.send({ type: 'open', key: 1, plugin: 'shop', view: 'till' })
    await shell.next({ type: 'opened' })

    await world.api(...change)
    expect(await world.status('/plugins/shop/read', { headers })).toBe(status)
    expect(await Promise.all([stream, socket.closed])).toEqual(['cut', 1006])
    shell.send({ type: 'run', key: 1, call: 1, node: 0, name: 'look' })
    expect(await (status === 401 ? shell.closed : shell.next({ call: 1 }).then(({ error }) => error))).toBeDefined()
    expect(other.socket.readyState).toBe(other.socket.OPEN)
  })

  it('a session expires', async () => {
    const world = await shop({ timing: { sessionMs: 1500 } })
    const headers = await world.user('ada')
    await (await openSocket(`${world.host.url}/api/shell`, headers)).closed
    expect(await world.status('/plugins/shop/me', { headers })).toBe(401)
  })
})

it("ends a user's other sessions when they change their password, and this one when they sign out", async () => {
  const world = await shop()
  const [here, elsewhere] = [await world.user('ada'), await world.signIn('ada')]
  const change = (current) => world.api('PUT', '/api/me/password', { current, password: 'another password' }, here)
  expect([(await change('wrong')).status, (await change(PASSWORD)).status]).toEqual([403, 200])
  const statuses = () => Promise.all([here, elsewhere].map((headers) => world.status('/plugins/shop/me', { headers })))
  expect(await statuses()).toEqual([200, 401])
  await world.api('DELETE', '/api/session', undefined, here)
  expect(await statuses()).toEqual([401, 401])
})

it('gives a token the rights of its user, until it is revoked by them or an administrator', async () => {
  const world = await shop()
  const [ada, bob] = [await world.user('ada', ['shop.read']), await world.user('bob')]
  const { token, id } = (await world.api('POST', '/api/tokens', { name: 'nightly' }, ada)).body
  const headers = { authorization: `Bearer ${token}` }
  expect([
    await world.status('/plugins/shop/read', { headers }),
    await world.status('/api/users', { headers }),
  ]).toEqual([200, 403])
  expect((await world.api('POST', '/api/tokens', { name: 'more' }, headers)).status).toBe(403)
  expect((await world.api('POST', '/api/tokens', { name: 'hers', user: 'ada' }, bob)).status).toBe(403)
  expect((await world.api('GET', '/api/tokens', undefined, bob)).body.tokens).toEqual([])
  expect((await world.api('DELETE', `/api/tokens/${id}`, undefined, bob)).status).toBe(404)
  await world.api('DELETE', `/api/tokens/${id}`, undefined, ada)
  expect(await world.status('/plugins/shop/read', { headers })).toBe(401)
})

describe('another site', () => {
  it.each([
    [{ origin: 'https://other.example' }],
    [{ origin: 'http://127.0.0.1:1' }],
    [{ origin: 'null' }],
    [{ 'sec-fetch-site': 'same-site' }],
  ])('cannot act with a cookie (%j), but may use a public route', async (from) => {
    const world = await shop()
    const headers = { ...(await world.user('ada', ['shop.read'])), ...from }
    for (const method of ['GET', 'POST']) expect(await world.status('/plugins/shop/me', { method, headers })).toBe(403)
    expect((await world.api('POST', '/api/tokens', { name: 'x' }, headers)).status).toBe(403)
    expect((await attempt(world, 'ada', PASSWORD, from)).status).toBe(403)
    for (const path of ['/api/shell', '/plugins/shop/socket'])
      await expect(openSocket(world.host.url + path, headers)).rejects.toThrow('403')
    const open = await world.fetch('/plugins/shop/open', { method: 'POST', headers })
    expect([await open.text(), open.headers.get('access-control-allow-origin')]).toEqual(['anonymous', '*'])
  })

  it('cannot reach a host on loopback under its own name', async () => {
    const world = await shop()
    const status = async (host) =>
      (await rawRequest(`${world.host.url}/plugins/shop/open`, { headers: { host } })).status
    expect(
      await Promise.all(['other.example', '127.0.0.1.other.example', 'localhost:9', '[::1]:9'].map(status)),
    ).toEqual([403, 403, 200, 200])
  })
})

it('works behind a TLS proxy that it has been told of', async () => {
  const world = await shop({ publicUrl: 'https://mortise.example' })
  await world.api('POST', '/api/users', { name: 'ada', password: PASSWORD })
  const proxied = {
    host: 'mortise.example',
    origin: 'https://mortise.example',
    'x-forwarded-for': '198.51.100.1, 203.0.113.7',
  }
  const post = (path, headers, body) => rawRequest(world.host.url + path, { method: 'POST', headers }, body)
  const [cookie] = (await post('/api/session', proxied, JSON.stringify({ name: 'ada', password: PASSWORD }))).headers[
    'set-cookie'
  ]
  expect(cookie).toMatch(/^__Host-.*; Secure/)
  const headers = { ...proxied, cookie: cookie.split(';')[0] }
  expect((await post('/plugins/shop/me', headers)).status).toBe(200)
  expect((await post('/plugins/shop/me', { ...headers, origin: 'http://mortise.example' })).status).toBe(403)
  expect((await world.api('GET', '/api/audit?limit=1')).body.entries).toMatchObject([
    { action: 'session.started', detail: '203.0.113.7' },
  ])
})

it('audits sign-ins, account changes and plugin changes', async () => {
  const world = await shop()
  await world.api('POST', '/api/users', { name: 'ada', password: PASSWORD, roles: ['administrator'] })
  await attempt(world, 'ada', 'wrong')
  await world.api('POST', '/api/plugins/shop/disable', undefined, await world.signIn('ada'))
  await world.restart()
  const { entries } = (await world.api('GET', '/api/audit')).body
  expect(entries.toReversed().map(({ actor, action, subject }) => `${actor} ${action} ${subject}`)).toEqual([
    '(admin token) user.added ada',
    '(anonymous) session.refused ada',
    'ada session.started ada',
    '(host) plugin.stop shop',
    'ada plugin.disable shop',
  ])
  expect((await world.api('GET', `/api/audit?before=${entries[3].id}`)).body.entries).toEqual([entries[4]])
})

it('manages users from the machine, whether or not the host is running', async () => {
  const place = folders()
  const cli = (args, input) => mortise([...args.split(' '), '--data', place.data], { input })
  expect((await cli('user add ada --admin --password-stdin', `${PASSWORD}\r\n`)).stdout).toBe('Added ada.\n')
  const host = await serve(place)
  expect(host.link).toBeUndefined()
  const signIn = async (name, password) =>
    (await fetch(`${host.url}/api/session`, { method: 'POST', body: JSON.stringify({ name, password }) })).status
  expect(await signIn('ada', PASSWORD)).toBe(200)
  const made = /Password: (.+)/.exec((await cli('user reset ada')).stdout)[1]
  expect([await signIn('ada', PASSWORD), await signIn('ada', made)]).toEqual([401, 200])
  expect(await cli('user disable ada')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('without an administrator'),
  })
  await cli('role set clerk shop.read')
  await cli('user add bob --role clerk')
  const headers = { authorization: `Bearer ${(await cli('token add bob nightly')).stdout.trim()}` }
  expect((await fetch(`${host.url}/api/tokens`, { headers })).status).toBe(200)
  await cli('user disable bob')
  expect((await fetch(`${host.url}/api/tokens`, { headers })).status).toBe(401)
  await host.kill('SIGKILL')
  expect((await cli('user list')).stdout).toMatch(/ada +administrator +enabled\nbob +clerk +disabled/)
  expect((await cli('audit')).stdout).toMatch(/\(command line\) +user\.disabled +bob/)
})

it('shows who may reach each route of the host', async () => {
  const world = await shop()
  await world.user('ordinary')
  const table = []
  for (const route of world.host.routes.toSorted((a, b) => a.split(' ')[1].localeCompare(b.split(' ')[1], 'en'))) {
    const [method, pattern] = route.split(' ')
    const url = world.host.url + pattern.replace(/:\w+|\*/g, 'x')
    const outcomes = []
    for (const headers of [{}, await world.signIn('ordinary'), AS_ADMIN]) {
      const status = await (method === 'WEBSOCKET'
        ? openSocket(url, headers).then(
            () => 101,
            ({ message }) => Number(message.slice(-3)),
          )
        : fetch(url, { method, headers }).then(
            (response) => response.body?.cancel().then(() => response.status) ?? response.status,
          ))
      outcomes.push(String(status))
    }
    table.push(`${outcomes.join('  ')}  ${route}`)
  }
  // A new route fails this test until its line is added, and someone has looked at it.
  await expect(
    `anonymous, ordinary user, administrator; every parameter is "x", and there is no body\n${table.join('\n')}\n`,
  ).toMatchFileSnapshot('route-access.txt')
})
