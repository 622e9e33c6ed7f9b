import { pino } from 'pino'
import { onTestFinished } from 'vitest'
import { createHost } from '../../dist/host/index.js'
import { folders } from './folders.ts'

export const TOKEN = 'a-token-for-the-tests'
export const PASSWORD = 'correct horse battery'
export const AS_ADMIN = { authorization: `Bearer ${TOKEN}` }

/** What plugins and the test share: a trace, and named gates that plugins wait at until the test opens them. */
function createProbe() {
  const gates = new Map()
  const gate = (name) => {
    if (!gates.has(name)) {
      const entry = {}
      entry.promise = new Promise((open) => Object.assign(entry, { open }))
      gates.set(name, entry)
    }
    return gates.get(name)
  }
  const probe = {
    trace: [],
    wait(name) {
      probe.trace.push(`at ${name}`)
      return gate(name).promise
    },
    open: (name) => gate(name).open(),
  }
  return probe
}

/** A real host on real folders, listening on loopback. It follows the folder only if `watch` is set. */
export function createWorld(options = {}) {
  const probe = createProbe()
  const logs = []
  const world = {
    ...folders(),
    probe,
    logs,
    trace: probe.trace,
    host: undefined,
    async start(more = {}) {
      world.host = await createHost({
        plugins: world.plugins,
        data: world.data,
        port: 0,
        watch: false,
        adminToken: TOKEN,
        services: { 'host.probe': probe },
        logger: pino({ level: 'info' }, { write: (line) => logs.push(JSON.parse(line)) }),
        ...options,
        ...more,
      })
      return world.host
    },
    async restart(more) {
      await world.host.stop()
      return world.start(more)
    },
    /** Writes a plugin and applies it. */
    async install(id, plugin) {
      world.put(id, plugin)
      await world.host.rescan()
    },
    entry: (id) => world.host.list().plugins.find((plugin) => plugin.id === id),
    codes: (id) => world.entry(id).problems.map(({ code }) => code),
    states: () =>
      Object.fromEntries(
        world.host.list().plugins.map(({ id, folder, version, state }) => [id ?? `/${folder}`, `${state} ${version}`]),
      ),
    fetch: (path, init) => fetch(world.host.url + path, init),
    text: async (path, init) => (await world.fetch(path, init)).text(),
    status: async (path, init) => (await world.fetch(path, init)).status,
    version: (id) => world.text(`/plugins/${id}/version`),
    async api(method, path, body, headers = AS_ADMIN) {
      const json = body === undefined ? {} : { 'content-type': 'application/json' }
      const response = await world.fetch(path, { method, headers: { ...json, ...headers }, body: JSON.stringify(body) })
      return { status: response.status, headers: response.headers, body: await response.json().catch(() => undefined) }
    },
    /** Signs in, and gives the headers of that session. */
    async signIn(name, password = PASSWORD) {
      const { headers } = await world.api('POST', '/api/session', { name, password }, {})
      return { cookie: headers.get('set-cookie').split(';')[0] }
    },
    /** Adds a user with a role of the same name, and signs in. */
    async user(name, permissions = []) {
      await world.api('PUT', `/api/roles/${name}`, { permissions })
      await world.api('POST', '/api/users', { name, password: PASSWORD, roles: [name] })
      return world.signIn(name)
    },
  }
  onTestFinished(() => world.host?.stop())
  return world
}

/** Keeps a few requests in flight until stopped, and gives every answer. */
export function traffic(request, lanes = 4) {
  const answers = []
  let going = true
  const loops = Array.from({ length: lanes }, async () => {
    for (let count = 0; going && count < 100_000; count++)
      answers.push(await request().catch((error) => `error ${error.cause ?? error}`))
  })
  onTestFinished(() => {
    going = false
  })
  return {
    answers,
    async stop() {
      going = false
      await Promise.all(loops)
      return answers
    },
  }
}
